import re
import subprocess
import sys

import msgspec
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import eotd
import receiver
from tests.helpers import CAPTURES, MASTS, PAPER, ROOT, C, run, rx

STATIONS = [eotd.Station(f"BS{at}", x_m, y_m, code=at, rtd_s=0.0) for at, (x_m, y_m) in enumerate(MASTS, 1)]


def test_both_names_give_one_api():
    assert eotd.__all__ == receiver.__all__
    assert all(getattr(eotd, name) is getattr(receiver, name) for name in receiver.__all__)
    manual = (ROOT / "docs/api.md").read_text()
    assert [name for name in receiver.__all__ if f"`{name}" not in manual] == []


@pytest.mark.parametrize("program", ["rx", "tx", "gui"])
def test_version(program):
    assert run(program, "--version").out == f"eotd {receiver.__version__}\n"


def test_the_commands_start_without_numpy():
    script = "import sys, receiver.cli.app, transmitter_sim.cli, gui.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_scan_and_info_give_what_their_commands_print():
    assert msgspec.to_builtins(eotd.scan(CAPTURES / "umts")) == rx("scan", CAPTURES / "umts", "--json").lines
    assert msgspec.to_builtins(eotd.info(PAPER)) == rx("info", PAPER, "--json").lines


def test_blas_has_one_thread_while_eotd_works_and_the_callers_own_between():
    def threads():
        return {item["num_threads"] for item in threadpool_info() if item["user_api"] == "blas"}

    def stations():
        inside.append(threads())
        yield from STATIONS

    inside, calibrate = [], eotd.calibrate  # which loads BLAS
    with threadpool_limits(2):
        calibrate(PAPER, stations(), at=(400, 400), duration_s=1)
        between = [threads() for _ in eotd.locate(PAPER, stations(), duration_s=2)]
        with pytest.raises(eotd.InputError):
            eotd.scan("absent.sigmf-meta")
        assert (inside, between, threads()) == ([{1}, {1}], [{2}, {2}], {2})


def test_stations_as_objects_or_dicts_give_what_the_file_does():
    rows = [{"id": s.id, "x_m": np.float64(s.x_m), "y_m": s.y_m, "code": s.code} for s in STATIONS]
    expected = list(eotd.locate(PAPER, duration_s=2))
    assert expected[1].fix is not None
    for stations in (STATIONS, iter(STATIONS), rows, eotd.Network(tuple(STATIONS))):
        assert list(eotd.locate(PAPER, stations, duration_s=2)) == expected


def test_a_calibration_serves_as_stations_and_as_a_file(tmp_path):
    network = eotd.calibrate(PAPER, STATIONS, at=(100, -50), duration_s=0.5, out=tmp_path / "c.csv")
    for stations in (network, tmp_path / "c.csv"):
        (report,) = eotd.locate(PAPER, stations, duration_s=0.5)
        assert (report.fix.x_m, report.fix.y_m) == pytest.approx((100, -50), abs=0.01)


def test_solve_takes_objects(tmp_path):
    rows = "".join(f"0,{s.id},{np.hypot(s.x_m - 70, s.y_m - 90) / C}\n" for s in STATIONS)
    (tmp_path / "m.csv").write_text("time_s,station,toa_s\n" + rows)
    (report,) = eotd.solve(tmp_path / "m.csv", STATIONS, exclude=["BS4"])
    assert (report.fix.x_m, report.fix.y_m) == pytest.approx((70, 90), abs=0.05)
    assert [station.id for station in report.stations if not station.used] == ["BS4"]
    assert report.unix_s is None


def test_solve_ages_a_calibration_by_utc_when_the_measurements_are_in_utc(tmp_path):
    calibrated_s, age_s, drifts_ppb = 1_735_732_800, 100, [0, 10, -20, 5, 30, -15]
    stations = [
        eotd.Station(s.id, s.x_m, s.y_m, rtd_s=0.0, rtd_drift_ppb=drift_ppb, rtd_unix_s=calibrated_s)
        for s, drift_ppb in zip(STATIONS, drifts_ppb, strict=True)
    ]
    toas_s = {s.id: np.hypot(s.x_m - 70, s.y_m - 90) / C + s.rtd_drift_ppb * 1e-9 * age_s for s in stations}
    rows = "".join(f"{calibrated_s + age_s},{name},{toa_s}\n" for name, toa_s in toas_s.items())
    (tmp_path / "m.csv").write_text("time_s,station,toa_s\n" + rows)
    (report,) = eotd.solve(tmp_path / "m.csv", stations)
    assert report.fix, report.reason
    assert (report.fix.x_m, report.fix.y_m) == pytest.approx((70, 90), abs=0.05)
    assert report.unix_s == calibrated_s + age_s


def test_an_array_is_a_source_for_every_job(tmp_path):
    samples = np.fromfile(CAPTURES / "paper.sigmf-data", np.int8, 2 * 153_600).astype(np.float32).view(np.complex64)
    path = eotd.record(samples / 128, tmp_path / "a.sigmf-meta", sample_rate_hz=15.36e6)
    assert eotd.scan(samples / 128, sample_rate_hz=15.36e6) == eotd.scan(path)
    assert eotd.scan(path)[0].code == 1
    assert "153600 samples" in str(eotd.info(samples, sample_rate_hz=15.36e6))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: eotd.locate(PAPER, frame_s="1"), "frame_s must be a number, not '1'"),
        (lambda: eotd.locate(PAPER, signal=3), "signal must be text or None"),
        (lambda: eotd.locate(PAPER, exclude="BS1"), "exclude must be a list"),
        (lambda: eotd.locate(PAPER, 5), "stations must be"),
        (lambda: eotd.locate(None), "a source is a path"),
        (lambda: eotd.locate(np.zeros(9), STATIONS, sample_rate_hz=8e6), "must be complex"),
        (lambda: eotd.locate(PAPER, []), "empty"),
        (lambda: eotd.locate(PAPER, [(0, 0)]), "Station objects"),
        (lambda: eotd.locate(PAPER, [*STATIONS, STATIONS[0]]), "duplicate station 'BS1'"),
        (lambda: eotd.locate(PAPER, [eotd.Station("A", np.nan, 0, code=1)]), "x_m"),
        (lambda: eotd.locate(PAPER, [eotd.Station("A", 0, 0)]), "code"),
        (lambda: eotd.locate(PAPER, offset_hz=np.nan), "not a frequency"),
        (lambda: eotd.locate(PAPER, start_s=-1), "start_s -1"),
        (lambda: eotd.solve(None, STATIONS), "measurements must be"),
        (lambda: eotd.scan(PAPER, deep="yes"), "deep must be True or False"),
        (lambda: eotd.scan(PAPER, signal="gsm"), "unknown signal"),
        (lambda: eotd.scan(np.zeros(0, complex), sample_rate_hz=8e6), "no samples"),
        (lambda: eotd.info(PAPER, channel=0.5), "channel must be a whole number"),
        (lambda: eotd.calibrate(PAPER, at=(1, 2, 3)), "at must be text or a pair of numbers"),
        (lambda: eotd.calibrate(PAPER, at=(np.nan, 2)), "not a place"),
    ],
)
def test_wrong_arguments_are_named(call, cause):
    with pytest.raises(eotd.InputError, match=re.escape(cause)):
        list(call())


def test_the_general_stages_name_no_air_interface():
    paths = [path for name in ("timing", "position", "tracking") for path in (ROOT / "receiver" / name).glob("*.py")]
    assert len(paths) > 20
    words = re.compile(r"chip|umts|cdma|gold127|ofdm|(?<![a-z])lte(?![a-z])", re.IGNORECASE)
    assert [path.name for path in paths if words.search(path.read_text())] == []
