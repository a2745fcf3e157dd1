"""Short seeded versions of the published cases. Pairs are the errors allowed at 67 and 95 %."""

import numpy as np
import pytest
from scipy import stats

import receiver
from receiver.timing.detection import effective_dof, threshold_over_mean
from tests.helpers import CAPTURES, MASTS, PAPER, paper_errors_m, rx, scored, trials
from transmitter_sim.evaluation.summary import summarise
from transmitter_sim.evaluation.trial import Trial, run_trial
from transmitter_sim.scenario_files import load_scenario
from transmitter_sim.simulation import Simulation

OTHER_MASTS = (
    "stations=[{id='a',x=300,y=-900,code=17,rtd=1.3e-5},{id='b',x=2600,y=700,code=99,rtd=-2e-6},"
    "{id='c',x=-400,y=2300,code=126,rtd=3.1e-5},{id='d',x=-2100,y=100,code=0,rtd=7e-6},"
    "{id='e',x=1900,y=2500,code=54,rtd=2.2e-5}]"
)


def within(errors_m, limits_m):
    return errors_m[1] <= limits_m[0] and errors_m[2] <= limits_m[1]


def test_clear_paths_reach_the_bound_with_an_honest_ellipse():
    result = scored("paper", frames=50, seeds=(1, 2, 3, 4))
    assert within(result.fix_m, (0.5, 1))
    assert 0.8 < result.fix_m[1] / result.bound_m[1] < 1.25
    assert 0.90 <= result.ellipse_share <= 0.99


@pytest.mark.parametrize(
    ("name", "changes", "frames", "limits_m"),
    [
        ("paper", ["burst_s=1"], 3, (0.5, 1)),
        ("paper", [OTHER_MASTS], 30, (0.5, 1)),
        ("paper", ["channel.amplitudes=[1]"], 15, (0.5, 1)),
        ("paper", ["station_count=24"], 8, (0.5, 1)),
        ("paper", ["channel.snr_db=-10"], 40, (4, 10)),
        ("cheap_radio", ["radio.crystal_ppm=-25"], 20, (5, 20)),
        ("cheap_radio", ["radio.crystal_ppm=25", "burst_s=0.3"], 3, (5, 20)),
        ("cheap_radio", ["radio.crystal_ppm=15", "radio.dc_db=0"], 20, (5, 20)),
        ("cheap_radio", ["radio.sample_rate_hz=4e6"], 20, (5, 20)),
        ("cheap_radio", ["radio.sample_rate_hz=4567891"], 20, (5, 20)),
        ("umts", [], 8, (5, 15)),
        (
            "umts",
            ["radio.crystal_ppm=-24", "radio.sample_rate_hz=5e6", "radio.filter_order=5", "radio.bits=8"],
            5,
            (5, 15),
        ),
        ("umts", ["burst_s=0.3"], 2, (5, 15)),
    ],
    ids=str,
)
def test_single_fixes(name, changes, frames, limits_m):
    assert within(scored(name, *changes, frames=frames).fix_m, limits_m)


@pytest.mark.parametrize(
    ("name", "changes", "frames", "seeds", "limits_m"),
    [
        ("blocked", [], 40, (1, 2), (3, 10)),
        ("blocked", ["channel.blocked_share=1"], 40, (1, 2, 3), (30, 60)),
        ("drive", [], 95, (1,), (2, 5)),
    ],
    ids=["30 % blocked", "always blocked", "drive"],
)
def test_live_tracks(name, changes, frames, seeds, limits_m):
    result = scored(name, *changes, frames=frames, seeds=seeds)
    assert within(result.track_m, limits_m)
    assert result.tracks == 1


def test_the_papers_method_on_its_own_scenario():
    (frames,) = trials("paper", frames=60, method="paper")
    errors_m = np.array([frame.error_m(frame.report.fix) for frame in frames])
    assert np.mean(errors_m <= 125) >= 0.35
    assert np.mean(errors_m[:20] <= 125) < np.mean(errors_m[40:] <= 125)
    assert all(sum(station.used for station in frame.report.stations) == 3 for frame in frames if frame.report.fix)


@pytest.mark.parametrize("method", ["joint", "paper"])
@pytest.mark.parametrize("on_air", [0, 2])
def test_no_fix_without_three_stations(on_air, method):
    masts = ",".join(
        f"{{id='s{at}',x={x},y={y},code={at},on_air={str(at < on_air).lower()}}}" for at, (x, y) in enumerate(MASTS)
    )
    (frames,) = trials("paper", f"stations=[{masts}]", frames=50 if method == "joint" else 10, method=method)
    assert all(frame.report.fix is None and frame.report.reason and frame.report.track is None for frame in frames)
    assert max(sum(station.toa_s is not None for station in frame.report.stations) for frame in frames) == on_air


def test_unlisted_stations_are_not_taken_for_listed_ones(tmp_path):
    (tmp_path / "s.csv").write_text("id,x,y,code\na,0,0,1\nb,2000,0,2\nc,0,900,50\nd,900,900,51\ne,-500,0,52\n")
    lines = rx("run", CAPTURES / "paper", "--stations", tmp_path / "s.csv", "--json").lines
    assert all(line["fix"] is None and line["stations"][0]["toa_s"] for line in lines)
    assert {station["note"] for line in lines for station in line["stations"][2:]} == {"not heard"}


def test_a_strong_unlisted_station_is_cancelled(tmp_path):
    (tmp_path / "s.csv").write_text("id,x,y,code\nb,2000,0,2\nc,0,2000,3\nd,-1500,1500,4\nf,0,-2000,6\n")
    result = rx("run", PAPER, "--stations", tmp_path / "s.csv", "--json")
    assert max(paper_errors_m(result.lines)) < 4
    assert "cancelling code 1," in result.err


def test_a_long_frame_does_not_join_distant_bursts():
    assert rx("run", PAPER, "--frame", 3, "--json").lines == rx("run", PAPER, "--json").lines


def test_bad_samples_and_a_carrier_off_centre():
    samples = Simulation(load_scenario("paper")).samples(0, 307_200).copy()
    samples *= np.exp(2j * np.pi * 3.2e6 / 15.36e6 * np.arange(len(samples)))
    samples[1000:3000], samples[50_000:50_005] = np.nan, 1e9
    (report,) = receiver.locate(samples, CAPTURES / "paper.stations.csv", sample_rate_hz=15.36e6, offset_hz=3.2e6)
    assert (report.fix.x_m, report.fix.y_m) == pytest.approx((400.05, 400.05), abs=1)


@pytest.mark.parametrize("signal", ["gold127", "umts"])
@pytest.mark.parametrize("value", [0, 1, np.nan, 1e30])
def test_a_dead_radio_gives_a_reason(signal, value):
    samples = np.full(100_000, value, np.complex64)
    (report,) = receiver.locate(samples, CAPTURES / "paper.stations.csv", sample_rate_hz=5e6, signal=signal)
    assert report.fix is None
    assert "pilot found" in report.reason


def test_thresholds_follow_the_gamma_law():
    random = np.random.default_rng(1)
    noise = random.normal(size=(1, 12, 2 * 4000)).view(complex)
    assert effective_dof(noise) == pytest.approx(12, rel=0.02)
    assert effective_dof(noise[:, [0] * 12]) == pytest.approx(1, rel=0.02)
    assert threshold_over_mean(12, 1e-6) == pytest.approx(stats.chi2.isf(1e-6, 24) / 24)


@pytest.mark.parametrize(
    ("name", "limits_m"), [("gold127/paper", (0.5, 1)), ("gold127/cheap_radio", (5, 20)), ("umts/simulated", (5, 15))]
)
def test_recordings_made_by_another_program(shared, name, limits_m):
    lines = rx("run", shared / name, "--signal", name.split("/")[0], "--json").lines
    assert within(np.percentile(paper_errors_m(lines), [50, 67, 95]), limits_m)


def test_the_papers_method_reports_every_frame_of_the_shared_recording(shared):
    lines = rx("run", shared / "gold127/paper.sigmf-meta", "--method", "paper", "--json").lines
    assert [line["time_s"] for line in lines] == pytest.approx(np.arange(20) + 0.01)
    assert all((line["fix"] is None) != (line["reason"] is None) for line in lines)


@pytest.mark.parametrize(
    ("name", "figure", "limit_m"),
    [("berlin_drive", "track_m", 17), ("nr_indoor_4", "track_m", 3), ("aircraft", "fix_m", 100)],
)
def test_measured_arrival_times(shared, name, figure, limit_m):
    assert getattr(summarise([run_trial(Trial(shared / f"measurements/{name}.csv"))]), figure)[1] <= limit_m
