import numpy as np
import pytest

from receiver.network.rtd import Rtd
from receiver.network.stations import Network, Station
from receiver.observables.epoch import Epoch, Observable
from receiver.output.smoothed import SmoothedTrack
from receiver.position.error_model import ErrorModel
from receiver.position.fix import Fix
from receiver.position.geometry import Geometry
from receiver.position.ranging import Ranging
from receiver.report import Report, TrackReport
from receiver.settings import Settings
from receiver.stages.navigator import Navigator
from receiver.step import Step
from receiver.tracking import rule
from receiver.tracking.arrivals import ArrivalMotion
from receiver.tracking.gate import GATE_FLOOR_M, GateMotion
from receiver.tracking.tracker import Tracker
from tests.helpers import MASTS, C, scored

BOTH = pytest.mark.parametrize("motion", [GateMotion, ArrivalMotion])
# For each state: a way there from s1, and where a hit and a miss lead. 0 is deleted.
TRANSITIONS = {
    1: ("", 2, 3),
    2: ("h", 5, 3),
    3: ("m", 2, 4),
    4: ("mm", 2, 0),
    5: ("hh", 5, 6),
    6: ("hhm", 5, 7),
    7: ("hhmm", 5, 0),
}


def fix(x_m, y_m=0.0, sigma_m=1.0, masts=MASTS, late_m=0.0, clock_m=0.0):
    """A fix, and arrivals that give it exactly."""
    xy_m, masts_m, count = np.array([x_m, y_m], float), np.array([(*mast, 0.0) for mast in masts]), len(masts)
    geometry = Geometry(
        masts_m, np.linalg.norm(masts_m[:, :2] - xy_m, axis=1) + late_m + clock_m, np.full(count, 1.7 * sigma_m)
    )
    ranging = Ranging(geometry, np.zeros(count), np.zeros(count), np.full(count, np.nan), ErrorModel(), 80.0)
    return Fix(xy_m, sigma_m**2 * np.eye(2), 1.0), ranging


def follow(motion, frames):
    tracker = Tracker(motion)
    for time_s, item in enumerate(frames):
        tracker.step(float(time_s), *item or [None])
    return tracker


@BOTH
@pytest.mark.parametrize("state", TRANSITIONS)
@pytest.mark.parametrize("event", "hm")
def test_every_transition(motion, state, event):
    way, *next_states = TRANSITIONS[state]
    fixes = [fix(0), *(fix(0) if step == "h" else fix(1e5 * (at + 1)) for at, step in enumerate(way + event))]
    assert follow(motion, fixes[:-1]).tracks[0].state == state
    states = {track.id: track.state for track in follow(motion, fixes).tracks}
    assert states.get(1, 0) == next_states[event == "m"]


def test_state_names():
    assert [rule.state_name(state) for state in range(1, 8)] == ["start", *["tentative"] * 3, *["stable"] * 3]


def test_the_gate_adapts_as_the_paper_says():
    motion, seen = GateMotion(0, *fix(0)), []
    for time_s, x_m in enumerate([124, 124 + 249, 124 + 60, 184], 1):
        seen.append((motion.advance(time_s, *fix(x_m)), motion.gate_m))
    assert seen == [(True, 248), (False, 496), (True, 120), (True, GATE_FLOOR_M)]
    assert not GateMotion(0, *fix(0)).advance(1, *fix(126))


def test_missed_points_are_interpolated():
    motion = follow(GateMotion, [fix(0), fix(10), None, fix(9000), fix(70, 30)]).tracks[0].motion
    assert motion.points()[:, 1:].tolist() == [[0, 0], [10, 0], [30, 10], [50, 20], [70, 30]]


def test_the_longer_of_two_tracks_wins_after_three_shared_observations():
    fixes = [fix(0), fix(0), fix(0), fix(70), fix(65), fix(66), fix(67)]
    assert [track.id for track in follow(GateMotion, fixes[:-1]).tracks] == [1, 2]
    assert [track.id for track in follow(GateMotion, fixes).tracks] == [1]


@BOTH
def test_an_outlier_starts_a_track_but_does_not_take_the_lead(motion):
    tracker = follow(motion, [*(fix(5 * step) for step in range(6)), fix(3000)])
    assert [track.state for track in tracker.tracks] == [6, 1]
    assert tracker.best().motion.estimate().state[0] == pytest.approx(28, abs=4)


@BOTH
def test_filtering_beats_the_fixes_and_smoothing_beats_filtering(motion):
    random, tracker, smoother = np.random.default_rng(1), Tracker(motion), SmoothedTrack()
    raw_m, live_m, points = [], [], []
    for time_s in range(200):
        noise_m = random.normal(0, 4, 2)
        tracker.step(time_s, *fix(*(5 * time_s + noise_m), 4.0))
        raw_m.append(noise_m)
        live_m.append(tracker.best().motion.estimate().state[:2] - 5 * time_s)
        best = tracker.best()
        report = Report(time_s, None, None, TrackReport(best.id, 0, 0, "stable", 0, 0, [], 0), [])
        points += smoother.add(Step(report, Network(()), None, None, False, best.motion.smoothed))
    points += smoother.tail()
    assert [point.time_s for point in points] == list(range(200))
    smooth_m = [(point.x_m - 5 * point.time_s, point.y_m - 5 * point.time_s) for point in points]
    assert np.std(smooth_m) < 0.7 * np.std(live_m) < 0.7 * 0.7 * np.std(raw_m)
    assert tracker.best().motion.estimate().state[2:] == pytest.approx((5, 5), abs=1)


def test_a_stable_track_coasts_through_an_outage_but_not_for_ever():
    moving = [fix(10 * step, sigma_m=0.3) for step in range(10)]
    before, during = (follow(ArrivalMotion, moving + [None] * count).best() for count in (0, 8))
    assert (during.id, during.state, during.misses) == (1, 5, 8)
    assert during.motion.estimate().state[0] == pytest.approx(170, abs=1)
    assert during.motion.estimate().covariance_m2[0, 0] > 100 * before.motion.estimate().covariance_m2[0, 0]
    assert follow(ArrivalMotion, [*moving, *[None] * 8, fix(180)]).best().misses == 0
    assert follow(ArrivalMotion, moving + [None] * 20).best() is None


def test_a_sharp_corner_and_a_dead_stop_keep_the_track():
    path = [(15 * min(step, 20), 15 * np.clip(step - 20, 0, 20)) for step in range(60)]
    tracker = Tracker(ArrivalMotion)
    for time_s, place in enumerate(path):
        tracker.step(time_s, *fix(*place, 0.3))
        assert (tracker.best().id, tracker.best().misses) == (1, 0)
        assert tracker.best().motion.estimate().state[:2] == pytest.approx(place, abs=0.5)


def test_a_track_sees_through_a_fix_that_blocked_paths_have_misled():
    wrong, blocked = fix(90, 40)[0], fix(50, late_m=np.array([0, 70, 45, 0, 120, 0]))[1]
    tracker = follow(ArrivalMotion, [*(fix(5 * step) for step in range(10)), (wrong, blocked)])
    assert tracker.best().motion.estimate().state[:2] == pytest.approx((50, 0), abs=0.5)


@pytest.mark.parametrize("drift_m_s", [0, 17_000])
def test_two_stations_and_a_steady_clock_follow_a_turn(drift_m_s):
    path = [(300 + 10 * min(step, 25), 300 + 10 * max(step - 25, 0)) for step in range(40)]
    frames = [
        fix(*place, 0.3, MASTS if step < 20 else MASTS[:2], clock_m=drift_m_s * step) for step, place in enumerate(path)
    ]
    best = follow(ArrivalMotion, [*frames[:20], *((None, ranging) for _, ranging in frames[20:])]).best()
    assert best.misses == 0
    assert best.motion.estimate().state[:2] == pytest.approx(path[-1], abs=3)


def street(clock_m, speed_m_s=8.0, seed=1):
    """Every path is late, by a delay that creeps, and jumps about every 70 m. Returns the errors and the verdicts."""
    random, network = (
        np.random.default_rng(seed),
        Network(tuple(Station(str(at), *mast) for at, mast in enumerate(MASTS))),
    )
    navigator, delays_m, results = Navigator(network, 0.01, Settings()), random.exponential(50, 6), []
    for step in range(70):
        place_m = np.array([-300 + speed_m_s * step, 300.0])
        delays_m = np.where(
            random.random(6) < 0.015 * speed_m_s, random.exponential(50, 6), np.abs(delays_m + random.normal(0, 2, 6))
        )
        toas_s = (np.linalg.norm(MASTS - place_m, axis=1) + delays_m + clock_m(step)) / C % 0.01
        arrivals = [Observable(str(at), toa_s, 2 / C) for at, toa_s in enumerate(toas_s)]
        report = navigator.step(Epoch(step, None, arrivals), {str(at): Rtd(0.0) for at in range(6)}).report
        miss_m = np.array([report.track.x_m, report.track.y_m]) - place_m
        fix_m = np.hypot(report.fix.x_m - place_m[0], report.fix.y_m - place_m[1]) if report.fix else np.inf
        results.append((np.hypot(*miss_m), fix_m, miss_m @ np.linalg.solve(report.track.covariance_m2, miss_m) < 5.991))
    return np.array(results[10:])


@pytest.mark.parametrize(
    ("clock_m", "speed_m_s"),
    [
        (lambda step: 0.0, 8),
        (lambda step: 0.0, 30),
        (lambda step: 17_000.0 * step + 0.9 * step**2, 8),
        (lambda step: 5e5 * (step > 30), 8),
        (lambda step: 1e6 * np.sin(step * step), 8),
    ],
    ids=["steady", "motorway", "a warming crystal", "a jump", "no clock"],
)
def test_in_a_street_the_track_beats_the_fixes_on_any_clock(clock_m, speed_m_s):
    track_m, fix_m, inside = np.vstack([street(clock_m, speed_m_s, seed) for seed in (1, 2)]).T
    assert np.percentile(track_m, 90) < np.percentile(fix_m, 90)
    assert np.median(track_m) < 25
    assert inside.mean() > 0.8


def test_a_street_track_is_repeatable():
    assert street(lambda step: 0.0).tolist() == street(lambda step: 0.0).tolist()


@pytest.mark.parametrize(
    ("scenario", "change", "runs", "released_m"),
    [("blocked", "blocked_s=10", 8, 0.57), ("paper", "fading=false", 4, 1.11)],
)
def test_fine_arrivals_are_not_taken_for_a_street(scenario, change, runs, released_m):
    assert scored(scenario, change, frames=60, seeds=range(1, runs + 1)).track_m[2] < 1.2 * released_m
