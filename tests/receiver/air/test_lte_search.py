import numpy as np
import pytest
from scipy.signal import resample, resample_poly

import eotd
from receiver.air.cell import by_code
from tests.helpers import CAPTURES, read_rows, rx
from transmitter_sim.scenario_files import load_scenario
from transmitter_sim.simulation import Simulation

NARROW = [
    "fdd1860_rtl",
    "fdd739_rtl",
    "fdd806_rtl",
    "fdd816_rtl",
    "gap2585_rtl",
    "tdd1890_rtl",
    "tdd2605_rtl",
    "tdd2645_rtl",
    "testcell_6rb",
]
WIDE = [
    "alias1871_wide",
    "fdd1815_wide",
    "fdd1867_wide",
    "fdd796_wide",
    "tdd2360_wide",
    "tdd2585_wide",
    "tdd2585_wide_b",
]


def labels(shared, name):
    return {int(row["pci"]): row for row in read_rows(shared / f"lte/{name}.cells.csv")}


def check_against_labels(cells, known, wide):
    found = by_code(cells)
    for pci, row in known.items():
        cell = found.get(pci)
        if row["direct"] or (cell and cell.sfn is not None and row["sfn"]):
            expected = (row["duplex"], int(row["ports"]), int(row["bandwidth_rb"]), int(row["sfn"]))
            assert (cell.duplex, cell.ports, cell.bandwidth_rb, cell.sfn) == expected, pci
        if row["direct"]:
            assert cell.frame_start_samples == pytest.approx(float(row["frame_start_samples"]), abs=1), pci
            assert cell.cfo_hz + cell.offset_hz == pytest.approx(float(row["cfo_hz"]), abs=12), pci
        if row["direct"] == "sib1" or (cell and cell.eci and row["eci"]):
            assert (cell.mcc, cell.mnc, cell.tac, cell.eci) == (
                row["mcc"],
                row["mnc"],
                int(row["tac"]),
                int(row["eci"]),
            )
    decoded = [pci for pci, row in known.items() if row["evidence"] == "mib_crc"]
    assert sum(pci in found for pci in decoded) >= 0.9 * len(decoded)
    # The lists are not complete below these levels.
    assert [cell.code for cell in cells if cell.code not in known and cell.ec_io_db > (-24 if wide else -20)] == []


@pytest.mark.parametrize("name", NARROW + WIDE)
def test_a_deep_scan_of_real_recordings(shared, name):
    cells = eotd.scan(shared / "lte" / name, deep=True)
    offset_hz = -50e3 if name == "alias1871_wide" else 0.0
    others = {cell.code for cell in cells if cell.offset_hz != offset_hz}
    cells = [cell for cell in cells if cell.offset_hz == offset_hz]
    if name == "alias1871_wide":  # it also holds most of fdd1867_wide's carrier
        assert len(others & labels(shared, "fdd1867_wide").keys()) >= 5
    else:
        assert not others
    check_against_labels(cells, labels(shared, name), name in WIDE)
    if name == "fdd1867_wide":  # cell 55's first path is where its sisters' are, and not its strongest
        found = {cell.code: cell for cell in cells}
        assert abs(found[55].first_path_samples - found[54].first_path_samples) / 19.2e6 < 100e-9
        assert found[55].frame_start_samples - found[55].first_path_samples > 20
        assert [found[pci].site for pci in (54, 55, 56, 48, 49)] == [54, 54, 54, 48, 48]


def test_a_plain_scan_finds_two_cells_that_share_a_pss(shared):
    assert [cell["code"] for cell in rx("scan", shared / "lte/fdd739_rtl", "--json").lines[:2]] == [277, 271]


def turned(samples, shift_hz, rate_hz=1.92e6):
    return samples * np.exp(2j * np.pi * shift_hz / rate_hz * np.arange(len(samples)))


# What is done to the samples, their rate afterwards, and how a sample count scales.
CHANGES = {
    "2.048M": (lambda x: resample_poly(x, 16, 15), 2.048e6, 16 / 15),
    "2.4M": (lambda x: resample_poly(x, 5, 4), 2.4e6, 5 / 4),
    "3.84M, which the filter does not fill": (lambda x: resample_poly(x, 2, 1), 3.84e6, 2),
    "20M, likewise": (lambda x: resample_poly(x, 125, 12), 20e6, 125 / 12),
    "120 ppm slow": (lambda x: turned(resample(x, len(x) - 28), 147e3), 1.92e6, 1 - 28 / 153_600),
    "inverted": (np.conj, 1.92e6, 1),
    "DC": (lambda x: x + 3 * np.std(x), 1.92e6, 1),
}


@pytest.mark.parametrize("change", CHANGES)
def test_other_radios(shared, change):
    samples = (np.fromfile(shared / "lte/fdd816_rtl.sigmf-data", np.uint8) - 127.5).view(complex)
    alter, rate_hz, scale = CHANGES[change]
    cell = eotd.scan(alter(samples), sample_rate_hz=rate_hz)[0]
    assert (cell.code, cell.sfn, cell.inverted) == (57, 937, change == "inverted")
    assert cell.frame_start_samples == pytest.approx(9288.46 * scale, abs=0.3 * scale)


def test_a_carrier_off_centre_at_20_msps(shared, tmp_path):
    copy = eotd.record(shared / "lte/fdd796_wide", tmp_path / "copy.sigmf-meta")
    samples = resample_poly(np.fromfile(copy.with_suffix(".sigmf-data"), np.complex64), 25, 24)
    cell = eotd.scan(turned(samples, 2e6, 20e6), sample_rate_hz=20e6, offset_hz=2e6)[0]
    row = labels(shared, "fdd796_wide")[cell.code]
    assert (cell.sfn, cell.eci) == (int(row["sfn"]), int(row["eci"]))
    assert cell.frame_start_samples == pytest.approx(float(row["frame_start_samples"]) * 25 / 24, abs=1)


def test_nothing_is_found_in_other_things(shared):
    assert rx("scan", shared / "lte/none811_rtl", "--deep", "--json").lines == []
    for name in ("umts/megafon5", "umts/beeline", "gold127/cheap_radio"):
        assert eotd.scan(shared / name, signal="lte", deep=True) == []
    assert eotd.scan(shared / "lte/fdd1815_wide", signal="gold127") == []


@pytest.mark.parametrize("tone", [0, 5])
def test_nothing_is_found_in_noise_or_a_tone(tone):
    samples = np.random.default_rng(1).normal(0, 1, 2 * 192_000).view(complex) + turned(np.full(192_000, tone), 75e3)
    assert eotd.scan(samples, sample_rate_hz=1.92e6, deep=True) == []


@pytest.mark.parametrize(
    "changes",
    [
        ["bandwidth_rb=6", "ports=1", "sample_rate_hz=1.92e6"],
        ["bandwidth_rb=15", "ports=4", "grant=1c", "sample_rate_hz=3.84e6", "lte.mnc='410'"],
        ["bandwidth_rb=25", "duplex=tdd", "tdd_configuration=0", "grant=1a_distributed", "sample_rate_hz=5e6"],
        ["bandwidth_rb=15", "extended_prefix=true", "sample_rate_hz=3.84e6", "crystal_ppm=-120"],
        ["bandwidth_rb=15", "extended_prefix=true", "duplex=tdd", "ports=4", "sample_rate_hz=3.84e6"],
        ["bandwidth_rb=50", "mbsfn_subframes=[1,2,3,6,7,8]", "grant=1c", "load=0"],
    ],
    ids=" ".join,
)
def test_what_the_recordings_lack_is_read_from_the_simulator(changes):
    scenario = load_scenario("lte", ["station_count=1", "doppler_hz=10", "amplitudes=[1]", *changes])
    rate_hz, lte = scenario.radio.sample_rate_hz, scenario.lte
    (cell,) = eotd.scan(Simulation(scenario).samples(0, round(0.05 * rate_hz)), sample_rate_hz=rate_hz, signal="lte")
    assert (cell.code, cell.duplex, cell.ports, cell.bandwidth_rb) == (21, lte.duplex, lte.ports, lte.bandwidth_rb)
    assert (cell.cyclic_prefix == "extended", cell.mnc, cell.eci) == (lte.extended_prefix, lte.mnc, 256_001)
    true_rate_hz = rate_hz * (1 + scenario.radio.crystal_ppm * 1e-6)
    assert cell.first_path_samples / true_rate_hz == pytest.approx(0.007312405 + 565.7 / 3e8, abs=0.15e-6)


def test_a_deep_scan_invents_no_cell_among_colliding_ones():
    masts = [f"{{id='m{at}',x={300 * at + 500},y=0,code={3 * at * at + 30}}}" for at in range(4)]
    scenario = load_scenario("lte_rtl", [f"stations=[{','.join(masts)}]", "doppler_hz=0", "load=0.1", "snr_db=30"])
    cells = eotd.scan(Simulation(scenario).samples(0, 153_600), sample_rate_hz=1.92e6, centre_hz=816e6, deep=True)
    assert sorted(cell.code for cell in cells) == [30, 33, 42, 57]


def test_the_table_and_the_json_of_a_capture():
    line = rx("scan", CAPTURES / "lte_rtl", "--json").lines[0]
    assert {
        "signal": "lte",
        "duplex": "fdd",
        "ports": 2,
        "bandwidth_rb": 50,
        "mcc": None,
        "eci": None,
    }.items() <= line.items()
    assert line["clock_error_ppm"] == pytest.approx(58, abs=1)
    assert "SFN" in rx("scan", CAPTURES / "lte_rtl").out
