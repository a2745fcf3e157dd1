"""Inputs on which a first scan could fail. Most are rows of the shared cases."""

import csv
import io
import logging
import math
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy import signal as dsp

import eotd
from receiver.air.bands import bands_holding, earfcn_of
from receiver.jobs.true_rate import nominal_rate_hz
from receiver.timing.arrival import wrap
from tests.detection import equal_cells, mixture, recording, stretches
from tests.helpers import MASTS, rx

PLACE_M = (400, 400)


@pytest.fixture
def said(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("eotd"), "propagate", True)
    caplog.set_level(logging.INFO, "eotd")
    return caplog


def test_cells_of_which_none_dominates_are_found_in_every_stretch(shared):
    air = recording(shared / "lte/tdd2585_wide_b")
    assert [part.verdict() for part in [*stretches(air.central(), 8), *stretches(air, 2)]] == ["right"] * 10


@pytest.mark.parametrize("together", [False, True])
def test_eight_equal_cells(together):
    assert [equal_cells(8, seed, together).verdict() for seed in range(100, 104)] == ["right"] * 4


@pytest.mark.parametrize(
    ("seed", "together", "extended"),
    [(26, True, False), (109, True, False), (177, True, False), (10, False, True)],
    ids=["the SSSs collide", "subframes 0 and 5 are too few", "a carrier 4 kHz off fits", "it fits still better"],
)
def test_eight_equal_tdd_cells_at_their_worst(seed, together, extended):
    assert (
        equal_cells(8, seed, together, ["duplex=tdd", f"extended_prefix={str(extended).lower()}"]).verdict() == "right"
    )


def test_real_networks_added_together(shared):
    airs, random = [recording(shared / f"lte/fdd{mhz}_rtl") for mhz in (739, 806, 816, 1860)], np.random.default_rng(1)
    assert [mixture(airs, 4, random).verdict() for _ in range(2)] == ["right"] * 2


def test_a_weak_tdd_cell_has_its_own_carrier_and_not_a_sideband(shared):
    air, random = recording(shared / "lte/tdd1890_rtl"), np.random.default_rng(2)
    assert [part.drowned(-9, random).verdict() for part in stretches(air, 5)] == ["right"] * 5


def test_a_fix_where_no_cell_dominates(shared):
    path, codes = shared / "lte/tdd2585_wide_b", [307, 397, 207, 144, 62, 199]
    masts = [eotd.Station(str(code), *place_m, code=code) for code, place_m in zip(codes, MASTS, strict=True)]
    (report,) = eotd.locate(path, eotd.calibrate(path, masts, at=PLACE_M, duration_s=0.04), start_s=0.04)
    assert math.dist((report.fix.x_m, report.fix.y_m), PLACE_M) < 3


@pytest.mark.parametrize("conjugate", [False, True])
def test_a_radio_tuned_beside_the_carrier(shared, conjugate):
    cell, sense = eotd.scan(shared / "cases/air/aside1890_rtl", conjugate=conjugate)[0], -1 if conjugate else 1
    assert (cell.code, cell.carrier_hz, cell.offset_hz * sense, cell.earfcn) == (253, 1890e6, -100e3, 38350)
    assert cell.cfo_hz * sense == pytest.approx(-41e3, abs=1e3)


@pytest.mark.parametrize("name", ["tdd2605_rtl", "tdd2645_rtl", "gap2585_rtl"])
def test_a_converter_does_not_move_the_carrier(shared, name):
    assert {cell.carrier_hz for cell in eotd.scan(shared / "lte" / name)} == {int(name[3:7]) * 1e6}


@pytest.mark.parametrize(("up", "offset_hz"), [(5, 300e3), (5, -300e3), (5, -600e3), (4, 400e3)])
def test_a_carrier_anywhere_in_a_narrow_band(shared, up, offset_hz):
    air = recording(shared / "lte/fdd816_rtl").resampled(up, 4).turned(offset_hz)
    cell = replace(air, centre_hz=816e6 - offset_hz).scan()[0]
    assert (cell.code, cell.sfn, cell.offset_hz, cell.carrier_hz) == (57, 937, offset_hz, 816e6)


def test_samples_whose_frequency_alone_was_corrected(shared):
    for name in ("tdd2605_rtl", "tdd1890_rtl", "fdd816_rtl"):
        air = recording(shared / "lte" / name).stretch(0)
        assert air.turned(-air.scan()[0].cfo_hz).scan()[0].carrier_hz == air.centre_hz


@pytest.mark.parametrize("offset_hz", [-900e3, 900e3])
def test_an_image_in_a_narrow_band(shared, offset_hz):
    air = recording(shared / "lte/fdd806_rtl").stretch(0).resampled(5, 3).turned(offset_hz)
    cells = replace(air, samples=air.samples + 0.056 * air.samples.conj(), centre_hz=806e6 - offset_hz).scan()
    assert {(cell.offset_hz, cell.inverted) for cell in cells} == {(offset_hz, False)}


def test_the_offset_of_a_carrier_at_the_band_s_edge_can_be_given_back(shared):
    air = replace(recording(shared / "lte/fdd816_rtl").turned(-400e3), centre_hz=None)
    assert air.scan(offset_hz=air.scan()[0].offset_hz)[0].code == 57


def test_a_carrier_that_fills_a_wide_band_off_its_centre(shared):
    air = recording(shared / "lte/fdd1815_wide").stretch(0).turned(-1.5e6).resampled(2, 5)
    cell = replace(air, centre_hz=air.centre_hz + 1.5e6).scan()[0]
    assert (cell.code, cell.carrier_hz) == (max(air.cells, key=lambda pci: air.cells[pci][2]), air.centre_hz)


@pytest.mark.parametrize("image_db", [-np.inf, -25])
def test_a_carrier_far_off_centre_and_its_image(shared, said, image_db):
    air = recording(shared / "lte/fdd796_wide").resampled(8, 5).turned(6e6)
    cells = replace(air, samples=air.samples + 10 ** (image_db / 20) * air.samples.conj(), centre_hz=790e6).scan()
    assert sorted((cell.signal, cell.code, cell.carrier_hz) for cell in cells) == [
        ("lte", code, 796e6) for code in (360, 361, 362)
    ]
    assert ("at 784 MHz is only the radio's mirror image of the one at 796 MHz" in said.text) == (image_db == -25)


@pytest.mark.parametrize(
    ("name", "true_hz", "stated_hz"),
    [
        ("fdd796_wide", 245.76e6 / 21, 11.52e6),
        ("fdd796_wide", 200e6 / 13, 15.36e6),
        ("fdd816_rtl", 2.048e6, 2.4e6),
        ("fdd739_rtl", 1.92e6, 1.9204e6),
    ],
)
def test_a_wrong_sample_rate(shared, said, name, true_hz, stated_hz):
    air = recording(shared / "lte" / name)
    samples = dsp.resample(air.samples, round(len(air.samples) * true_hz / air.rate_hz))
    cells = replace(air, samples=samples, rate_hz=stated_hz).scan()
    assert replace(air, rate_hz=true_hz).is_right(cells[0])
    assert {cell.code for cell in cells} >= {cell.code for cell in air.scan()[:3]}
    assert f"Give --rate {true_hz:.1f}" in said.text


def test_a_rate_is_named_without_the_crystal_s_error():
    assert nominal_rate_hz(20e6 * (1 - 14e-6), 19.2e6) == 20e6
    assert nominal_rate_hz(1.92e6 * (1 + 110e-6), 2.4e6) == 1.92e6


@pytest.mark.parametrize(
    ("name", "suffix", "advice"),
    [("fdd816_rtl", "cs8", "cu8"), ("fdd1860_rtl", "cs8", "cu8"), ("fdd796_wide", "cu8", "ci8")],
)
def test_bytes_of_the_other_sign(shared, tmp_path, name, suffix, advice):
    path = tmp_path / f"samples.{suffix}"
    path.write_bytes((shared / f"lte/{name}.sigmf-data").read_bytes()[:80_000])
    assert f"--format {advice}" in rx("scan", path, "--rate", "1.92M").err
    assert "seems to hold" not in rx("info", path, "--rate", "1.92M", "--format", advice).err


def test_clipping_is_not_taken_for_the_other_sign(tmp_path):
    values = np.random.default_rng(3).normal(127.5, 400, 80_000)
    values.clip(0, 255).astype(np.uint8).tofile(tmp_path / "loud.cu8")
    assert "seems to hold" not in rx("info", tmp_path / "loud.cu8", "--rate", "1.92M").err


def with_copy(air, gains):
    return replace(air, samples=air.samples + gains * np.roll(air.samples, 5000))


def test_two_cells_with_one_pci_are_both_found(shared, tmp_path):
    cells = with_copy(recording(shared / "lte/fdd816_rtl"), 0.6).scan(out=tmp_path / "masts.csv")
    first, second = (cell for cell in cells if cell.code == 57)
    assert (first.frame_start_samples, second.frame_start_samples) == pytest.approx((9288.5, 14288.5), abs=0.5)
    assert (first.sfn, first.rsrp_dbfs - second.rsrp_dbfs) == (937, pytest.approx(4.4, abs=1))
    assert (first.site, second.site) == (57, 57 + 504)
    assert (tmp_path / "masts.csv").read_text().count(",57,") == 1


PLACES_M = {10: (900, 0), 41: (-700, 600), 77: (-300, -900), 200: (200, 1000)}
RTDS_S = {10: 0.001, 41: 0.0032, 77: 0.0071, 200: 0.005}


@cache
def on_air(*cells):
    masts = ",".join(f"{{id='m{pci}',x={x_m},y={y_m},code={pci},rtd_s={rtd_s}}}" for pci, (x_m, y_m), rtd_s in cells)
    samples = equal_cells(1, len(cells), False, [f"stations=[{masts}]", "load=0.2", "crystal_ppm=10"], 2.0).samples
    return samples / samples.std()


# In each of ten frames, the gains of a listed cell, of another with its PCI, and of all; and when it must be timed.
COLLISIONS = {
    "the other grows stronger": ([0.6] * 10, [0.3] * 3 + [1] * 7, [1] * 10, range(10)),
    "the other takes its place": ([0.6] * 2 + [0] * 2 + [0.6] * 6, [0] * 2 + [0.5] * 8, [1] * 10, [0, 1, 8, 9]),
    "after a dropout": ([0.6] * 2 + [0] * 2 + [0.6] * 6, [0.4] * 10, [1, 1, 0] + [1] * 7, [0, 1, 8, 9]),
    "the strongest fades": ([1.5] * 2 + [0] * 2 + [1.5] * 6, [0.8] * 10, [1] * 10, [0, 1, 8, 9]),
}


@pytest.mark.parametrize(("name", "rtds"), [*product(COLLISIONS, [False]), ("the other is stronger", True)])
def test_a_run_keeps_to_one_of_two_cells_with_one_pci(said, name, rtds):
    *gains, timed = COLLISIONS.get(name, ([0.4] * 10, [0.8] * 10, [1] * 10, range(10)))
    own, other, whole = (np.repeat(np.float32(part), 384_000) for part in gains)
    *rest, listed = ((pci, PLACES_M[pci], RTDS_S[pci]) for pci in PLACES_M)
    samples = whole * (on_air(*rest) + own * on_air(listed) + other * on_air((200, (200, -1000), 0.008137)))
    masts = [eotd.Station(str(pci), *PLACES_M[pci], code=pci, rtd_s=RTDS_S[pci] if rtds else None) for pci in PLACES_M]
    lags_s = {}
    for at, report in enumerate(eotd.locate(samples, masts, sample_rate_hz=1.92e6, signal="lte", frame_s=0.2)):
        toas_s = {station.id: station.toa_s for station in report.stations}
        if toas_s.get("200") and toas_s.get("10"):
            lags_s[at] = wrap(toas_s["200"] - toas_s["10"], 0.01)
    assert lags_s.keys() >= set(timed)
    assert list(lags_s.values()) == pytest.approx([0.004] * len(lags_s), abs=5e-6)
    assert "frame number jumped" not in said.text


def test_ten_milliseconds_give_each_cell_alike(shared):
    scans = [eotd.scan(shared / f"cases/air/korea_{at}", deep=True) for at in range(4)]
    lags = {}
    for first, *others in scans:
        for cell in others:
            assert abs(cell.cfo_hz - first.cfo_hz) < 20 + 3 * cell.cfo_sigma_hz < 60, cell.code
            assert abs(cell.frame_start_samples - first.frame_start_samples) < 170, cell.code  # half an alias
            sigma = math.hypot(cell.first_path_sigma_samples, first.first_path_sigma_samples)
            lags.setdefault(cell.code, []).append((cell.first_path_samples - first.first_path_samples, sigma))
    assert [len(lags[pci]) for pci in (104, 217, 422, 424, 27)] == [2, 2, 2, 4, 4]
    for pci in (424, 27):
        middle = np.median([lag for lag, _ in lags[pci]])
        assert all(abs(lag - middle) < 3 * sigma for lag, sigma in lags[pci]), pci


def test_a_weak_sector_has_its_sister_s_carrier(shared):
    cells = {cell.code: cell for cell in eotd.scan(shared / "cases/air/brno_pluto", deep=True)}
    assert cells[467].cfo_hz == pytest.approx(cells[468].cfo_hz, abs=3)


def test_the_sigma_of_a_carrier_holds(shared):
    random, scores = np.random.default_rng(4), []
    for name in ("fdd816_rtl", "fdd806_rtl", "tdd1890_rtl"):
        clean = recording(shared / "lte" / name).stretch(0, 0.02)
        known = {cell.code: cell.cfo_hz for cell in clean.scan()}
        noisy = [cell for _ in range(6) for cell in clean.with_noise(6, random).scan()]
        scores += [(cell.cfo_hz - known[cell.code]) / cell.cfo_sigma_hz for cell in noisy if cell.code in known]
    assert len(scores) > 25
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.4


@pytest.mark.parametrize("noise_db", [-10, 5])
def test_rsrp_rsrq_and_sinr_against_theory(noise_db):
    """One port, fully loaded, so that every one of the 72 elements of a symbol has the reference signals' power."""
    changes = ["bandwidth_rb=6", "ports=1", "load=1", "snr_db=60", "amplitudes=[1]", "crystal_ppm=0"]
    air = equal_cells(1, 5, False, changes)
    (cell,) = (
        replace(air, samples=0.1 * air.samples / air.samples.std())
        .with_noise(noise_db, np.random.default_rng(5))
        .scan()
    )
    element, noise = 0.01 / 72, 0.01 * 10 ** (noise_db / 10) / 128
    expected = 10 * np.log10([element, element / (12 * (element + noise)), element / noise])
    assert (cell.rsrp_dbfs, cell.rsrq_db, cell.sinr_db) == pytest.approx(expected, abs=0.5)


def test_sinr_counts_a_cell_that_is_subtracted():
    masts = "stations=[{id='a',x=900,y=0,code=3,rtd_s=0},{id='b',x=0,y=900,code=9,rtd_s=0}]"
    cells = equal_cells(2, 6, True, [masts, "load=0", "snr_db=40", "amplitudes=[1]"]).scan()
    assert [cell.sinr_db for cell in cells] == pytest.approx([0, 0], abs=0.7)


@pytest.mark.parametrize(
    ("mhz", "tdd", "band", "earfcn"),
    [
        (1815, False, 3, 1300),
        (806, False, 20, 6300),
        (2585, True, 38, 37900),
        (739, False, 12, 5110),
        (1890, True, 39, 38350),
        (622, False, 71, 68636),
    ],
)
def test_channel_numbers(mhz, tdd, band, earfcn):
    assert (bands_holding(mhz * 1e6, 9e6, tdd)[0], earfcn_of(mhz * 1e6, band)) == (band, earfcn)
    assert earfcn_of(mhz * 1e6 + 30e3, band) is None


def test_the_csv_has_the_band_that_the_cell_broadcasts(shared):
    path = shared / "lte/fdd796_wide"  # bands 20 and 28 both hold it
    rows, lines = list(csv.DictReader(io.StringIO(rx("scan", path, "--csv").out))), rx("scan", path, "--json").lines
    assert [(row["band"], row["earfcn"]) for row in rows] == [("20", "6200")] * 3
    assert rows == [{name: "" if value is None else str(value) for name, value in line.items()} for line in lines]


@pytest.mark.parametrize(
    ("name", "verdict"),
    [
        ("lte/fdd796_wide", "1 distinct site(s), 1 of them strong enough to time: a position takes 3"),
        ("lte/fdd1867_wide", ": enough for a position"),
        ("umts/megafon5", ": enough for a position"),
    ],
)
def test_whether_the_sites_are_enough(shared, name, verdict):
    assert verdict in rx("scan", shared / name).err
