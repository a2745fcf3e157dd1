import numpy as np
import pytest
from scipy.signal import resample, resample_poly

import receiver
from receiver.air import air_interface
from receiver.iq.block import StreamCounters
from receiver.pipeline import Pipeline
from receiver.settings import Settings
from receiver.stages.timer import Target
from tests.helpers import CAPTURES, error_m, paper_errors_m, read_rows, rx, tx
from transmitter_sim.scenario_files import load_scenario
from transmitter_sim.simulation import Simulation


def apart(first, second, period):
    return abs((first - second + period / 2) % period - period / 2)


def labels(shared, name):
    return {int(row["code"]): row for row in read_rows(shared / f"umts/{name}.cells.csv")}


@pytest.mark.parametrize("name", ["beeline", "megafon5", "lime_generator"])
def test_a_deep_scan_finds_the_labelled_cells(shared, name):
    cells, known = rx("scan", shared / "umts" / name, "--deep", "--json").lines, labels(shared, name)
    found = {cell["code"]: cell for cell in cells}
    for code, row in known.items():
        if row["evidence"] != "pilot_marginal":
            assert apart(found[code]["frame_start_samples"], float(row["frame_start_samples"]), 76_800) < 1
            assert found[code]["ec_io_db"] == pytest.approx(float(row["ec_io_db"]), abs=2.5)
            assert found[code]["cfo_hz"] == pytest.approx(float(row["cfo_hz"]), abs=2)
    assert all(cell["code"] in known or cell["ec_io_db"] < -30 for cell in cells)
    assert cells == sorted(cells, key=lambda cell: -cell["ec_io_db"])


def turned(samples, shift_hz, rate_hz):
    return samples * np.exp(2j * np.pi * shift_hz / rate_hz * np.arange(len(samples)))


# What is done to the samples, their rate afterwards, and how a sample count scales.
CHANGES = {
    "5M": (lambda x: resample_poly(x, 125, 192), 5e6, 5 / 7.68),
    "10M": (lambda x: resample_poly(x, 125, 96), 10e6, 10 / 7.68),
    "4M": (lambda x: resample_poly(x, 25, 48), 4e6, 4 / 7.68),
    "crystal": (lambda x: turned(resample(x, len(x) + 16), -43e3, 7.68e6), 7.68e6, 1 + 16 / 768_000),
    "inverted": (lambda x: turned(resample(x, len(x) - 16), 43e3, 7.68e6).conj(), 7.68e6, 1 - 16 / 768_000),
    "offset": (lambda x: turned(resample_poly(x, 2, 1), -4e6, 15.36e6), 15.36e6, 2),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("name", ["beeline", "megafon5"])
def test_a_plain_scan_survives_other_radios(shared, tmp_path, name, change):
    samples = np.fromfile(shared / f"umts/{name}.sigmf-data", "<i2").astype(float).view(complex)
    alter, rate_hz, scale = CHANGES[change]
    alter(samples).astype(np.complex64).tofile(tmp_path / "a.cf32")
    result = rx(
        "scan", tmp_path / "a.cf32", "--rate", rate_hz, "--offset", "-4M" if change == "offset" else 0, "--json"
    )
    for cell, (code, row) in zip(result.lines[:2], list(labels(shared, name).items())[:2], strict=True):
        assert cell["code"] == code
        assert cell["frame_start_samples"] == pytest.approx(float(row["frame_start_samples"]) * scale, abs=1)
    assert ("inverted" in result.err) == result.lines[0]["inverted"] == (change == "inverted")


@pytest.mark.parametrize("signal", ["umts", "gold127"])
def test_noise_gives_no_cell_and_says_what_it_saw(tmp_path, signal):
    np.random.default_rng(1).normal(0, 0.1, 2 * 768_000).astype(np.float32).tofile(tmp_path / "noise.cf32")
    result = rx("scan", tmp_path / "noise.cf32", "--rate", "7.68M", "--signal", signal, "--deep", "--json")
    assert result.lines == []
    assert all(words in result.err for words in ("level: -17.0 dBFS", "clipping: 0.00 %", "occupied bandwidth"))


def test_scanning_gold127():
    cells = rx("scan", CAPTURES / "cheap_radio", "--json").lines
    assert sorted(cell["code"] for cell in cells) == [1, 2, 3, 4, 5, 6]
    assert (cells[0]["code"], cells[0]["cfo_hz"]) == (1, pytest.approx(-16_000, abs=150))


def test_the_papers_method_over_the_air(shared):
    stations, known = shared / "umts/megafon5.assumed-stations.csv", labels(shared, "megafon5")
    (line,) = rx(
        "run", shared / "umts/megafon5", "--stations", stations, "--signal", "umts", "--method", "paper", "--json"
    ).lines
    assert len(line["stations"]) == 6
    for station in line["stations"]:
        assert apart(station["toa_s"] * 7.68e6, float(known[int(station["id"][4:])]["frame_start_samples"]), 76_800) < 1
    assert error_m(line["fix"], 400, 400) < 40


def without_rtds(source, target):
    target.write_text(
        "id,x_m,y_m,code\n" + "".join(",".join(list(row.values())[:4]) + "\n" for row in read_rows(source))
    )
    return target


def test_calibrating_on_one_half_fixes_the_other(shared, tmp_path):
    recording, stations = (
        shared / "umts/megafon5",
        without_rtds(shared / "umts/megafon5.assumed-stations.csv", tmp_path / "s.csv"),
    )
    assert (
        rx(
            "calibrate",
            recording,
            "--stations",
            stations,
            "--at",
            "-250,700",
            "--duration",
            0.05,
            "--out",
            tmp_path / "c.csv",
        ).status
        == 0
    )
    (line,) = rx("run", recording, "--stations", tmp_path / "c.csv", "--start", 0.05, "--json").lines
    assert line["time_s"] == 0.075
    assert error_m(line["fix"], -250, 700) < 10


def test_no_rtds_give_timings_and_advice(tmp_path):
    stations = without_rtds(CAPTURES / "umts.stations.csv", tmp_path / "s.csv")
    line = rx("run", CAPTURES / "umts", "--stations", stations, "--json").lines[0]
    assert line["fix"] is None
    assert "eotd-rx calibrate" in line["reason"] and "--reference" in line["reason"]
    assert sum(station["toa_s"] is not None for station in line["stations"]) >= 4


def test_calibration_measures_drift_and_ages(tmp_path):
    still = [
        "--set",
        "mobile.vx_m_s=0",
        "--set",
        "mobile.vy_m_s=0",
        "--set",
        "mobile.x_m=-300",
        "--set",
        "mobile.y_m=-900",
    ]
    assert (
        tx("run", "umts_reference", *still, "--duration", 9, "--burst", 0.05, "--to", tmp_path / "a.sigmf-meta").status
        == 0
    )
    assert (
        rx("calibrate", tmp_path / "a", "--at", "-300,-900", "--duration", 4, "--out", tmp_path / "c.csv").status == 0
    )
    drifts_ppb = np.array([float(row["rtd_drift_ppb"]) for row in read_rows(tmp_path / "c.csv")])
    assert np.ptp(drifts_ppb - [20, -50, 50, -15, 35, -40]) < 15
    lines = rx("run", tmp_path / "a", "--stations", tmp_path / "c.csv", "--json").lines
    variances_m2 = [np.trace(line["fix"]["covariance_m2"]) for line in lines]
    assert variances_m2[-1] > 3 * variances_m2[1]
    assert error_m(lines[-1]["fix"], -300, -900) < 3 * np.sqrt(variances_m2[-1]) < 30


def test_a_reference_receiver_with_wrong_time_stamps(tmp_path):
    mobile, second = tmp_path / "m.sigmf-meta", tmp_path / "r.sigmf-meta"
    arguments = ["--duration", 12, "--format", "ci8", "--set", "reference.stamp_error_s=-1.5"]
    assert tx("run", "umts_reference", "--to", mobile, "--reference-to", second, *arguments).status == 0
    lines = rx("run", mobile, "--reference", second, "--reference-at", "-300,200", "--json").lines
    assert np.median(paper_errors_m(lines[6:])) < 10  # left alone, the stamps would cost about 20 m
    assert error_m(lines[-1]["track"], 455.25, 455.25) < 10


def test_cells_are_found_again_after_a_loss_and_a_jump_in_time():
    scenario = load_scenario("umts", ["burst_s=0.05"])
    blocks = list(Simulation(scenario).blocks(5, block_samples=384_000))
    blocks[1].samples[:] = np.random.default_rng(1).normal(0, 0.01, 768_000).view(complex)
    for block in blocks[3:]:
        block.samples[:] = np.roll(block.samples, 20_000)  # samples lost without a word
    target = Target(air_interface("umts"), scenario.network())
    outcomes = Pipeline(Settings(), StreamCounters()).run((block, target) for block in blocks)
    fixes = [outcome.report.fix for outcome in outcomes]
    assert [fix is not None for fix in fixes] == [True, False, True, True, True]
    assert (fixes[4].x_m, fixes[4].y_m) == pytest.approx((420, 420), abs=15)


def test_a_frame_with_a_bad_start_still_gives_a_fix():
    samples = Simulation(load_scenario("umts")).samples(0, 2 * 768_000)
    samples[:768_000] = 0
    (report,) = receiver.locate(samples, CAPTURES / "umts.stations.csv", sample_rate_hz=7.68e6, signal="umts")
    assert (report.fix.x_m, report.fix.y_m) == pytest.approx((400.7, 400.7), abs=10)
