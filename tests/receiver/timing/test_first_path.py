import itertools

import numpy as np
import pytest

import eotd
from receiver.timing.arrival import wrap
from tests.helpers import C, scored, trials
from transmitter_sim.channel import Propagation

LISTS = [[30, 225, 463], [30, 225, 463, 212], [30, 225, 463, 212, 338], [129, 30, 9, 225, 353, 115]]


def test_a_real_first_path_is_one_time_whatever_the_list_or_frame(shared):
    times, differences = [], {}
    for codes, frame_s in [*itertools.product(LISTS, [0.1, 0.05]), (LISTS[2], 0.02), (LISTS[2], 0.01)]:
        stations = [eotd.Station(str(code), 100 * at, 0, code=code) for at, code in enumerate(codes)]
        for report in eotd.locate(shared / "umts/megafon5", stations, signal="umts", frame_s=frame_s):
            heard = {station.id: station for station in report.stations if station.toa_s is not None}
            times.append((heard["30"].toa_s, heard["30"].sigma_s))
            for one, other in itertools.combinations(sorted(heard), 2):
                apart_s = wrap(heard[one].toa_s - heard[other].toa_s, 0.01)
                differences.setdefault((one, other), []).append(
                    (apart_s, np.hypot(heard[one].sigma_s, heard[other].sigma_s))
                )
    toas_s, sigmas_s = np.transpose(times)
    assert np.all(np.abs(toas_s - np.median(toas_s)) < 3 * sigmas_s)
    assert sigmas_s.max() * C < 5
    scores = [
        abs(value - np.median(np.array(rows)[:, 0])) / sigma for rows in differences.values() for value, sigma in rows
    ]
    assert np.mean(np.array(scores) < 3) > 0.95
    assert np.ptp(np.array(differences["225", "30"])[:, 0]) * C < 5


def test_each_stations_own_filter_does_not_split_a_steady_path():
    (frames,) = trials("umts", "fading=false", "amplitudes=[1]", "filter_error_db=-22", frames=3)
    for frame in frames:
        error_m = frame.error_m(frame.report.fix)
        assert error_m < min(8, 3 * np.sqrt(np.trace(frame.report.fix.covariance_m2)))


def test_a_first_path_20_db_under_the_strongest_is_found():
    result = scored(
        "umts",
        "amplitudes=[0.1,1]",
        "environment=bad_urban",
        "station_count=3",
        "load=0",  # under full traffic such a path is below the noise
        "mobile.x_m=900",
        "mobile.y_m=900",
        frames=6,
    )
    assert result.fix_m[0] < 10


def test_both_antennas_of_a_diversity_cell_are_used():
    assert scored("umts", "diversity=true", frames=5).fix_m[2] < 3


@pytest.mark.parametrize("weak", [0, 1])
def test_a_still_receiver_in_the_null_of_one_antenna(monkeypatch, weak):
    fading = Propagation.fading

    def lopsided(self, start_s, step_s, count, antenna=0):
        return fading(self, start_s, step_s, count, antenna) * (0.316 if antenna == weak else 1)

    monkeypatch.setattr(Propagation, "fading", lopsided)
    assert scored("umts", "diversity=true", "fading=false", "amplitudes=[1]", frames=3).fix_m[2] < 3


@pytest.mark.parametrize("seed", [10, 16, 17])
def test_echoes_that_do_not_fade_are_not_taken_for_the_radios_filter(seed):
    assert scored("paper", "fading=false", frames=8, seeds=[seed]).fix_m[2] < 1.5  # it cost tens of metres
