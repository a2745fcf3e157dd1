import logging
from dataclasses import replace

import msgspec
import numpy as np
import pytest

import eotd
from receiver.air import air_interface
from receiver.air.correlator import Band
from receiver.iq.block import StreamCounters
from receiver.iq.framing import Chunk
from receiver.jobs.choice import Choice
from receiver.network.station_list import ListOptions
from receiver.pipeline import Pipeline
from receiver.settings import Settings
from receiver.stages.timer import Target
from tests.helpers import CAPTURES, MASTS, C, rx, scored, trials, tx
from transmitter_sim.scenario_files import load_scenario
from transmitter_sim.simulation import Simulation

SMALL = ["bandwidth_rb=15", "sample_rate_hz=3.84e6", "burst_s=0.05"]


def invented(codes):
    return [eotd.Station(str(code), *mast, code=code) for code, mast in zip(codes, MASTS, strict=False)]


@pytest.mark.parametrize(
    ("name", "codes", "half_s", "limit_m"),
    [("fdd1867_wide", [54, 48, 203, 190, 248, 283], 0.04, 3), ("fdd1860_rtl", [142, 86, 49, 52, 125, 133], 0.5, 20)],
)
def test_calibrating_on_one_half_of_a_real_recording_fixes_the_other(shared, name, codes, half_s, limit_m):
    network = eotd.calibrate(shared / "lte" / name, invented(codes), at=(400, 400), duration_s=half_s)
    (report,) = eotd.locate(shared / "lte" / name, network, start_s=half_s)
    assert np.hypot(report.fix.x_m - 400, report.fix.y_m - 400) < limit_m


def test_drift_comes_from_the_carriers(shared):
    """The labels put cell 197's carrier 27.1 Hz under cell 300's, and 395's 3.7 Hz, at 806 MHz."""
    stations = eotd.calibrate(shared / "lte/fdd806_rtl", invented([300, 197, 395]), at=(400, 400)).stations
    for station, drift_ppb in zip(stations, [0, 33.6, 4.6], strict=True):
        assert abs(station.rtd_drift_ppb - drift_ppb) < min(4, 2 * station.rtd_drift_sigma_ppb)
        assert station.rtd_drift_sigma_ppb < 14  # half of what is assumed without a measurement


def test_a_real_gap_shows_in_the_frame_number(shared, tmp_path):
    (tmp_path / "s.csv").write_text("id,x_m,y_m,code\nA,0,0,68\n")
    result = rx("run", shared / "lte/gap2585_rtl", "--stations", tmp_path / "s.csv", "--json")
    assert "about 160 ms of samples are missing" in result.err
    # Timed before the gap alone: the label, carried on to the frame's middle by the clock's 26.6 ppm.
    assert result.lines[0]["stations"][0]["toa_s"] * 1.92e6 == pytest.approx(
        12774.53 + 26.6e-6 * (153_600 - 12_774), abs=1
    )


@pytest.mark.parametrize(("at_s", "lost_s"), [(0.005, 0.03), (0.06, 0.02), (0.137, 0.0417)])
def test_lost_frames_are_noticed_and_spoil_no_fix(caplog, at_s, lost_s):
    scenario = load_scenario("lte", [*SMALL, "burst_s=1", "mobile.vx_m_s=0", "mobile.vy_m_s=0"])
    samples, rate_hz = Simulation(scenario).samples(0, round((0.3 + lost_s) * 3.84e6)), 3.84e6
    samples = np.delete(samples, slice(round((0.1 + at_s) * rate_hz), round((0.1 + at_s + lost_s) * rate_hz)))
    with caplog.at_level(logging.WARNING):
        reports = list(eotd.locate(samples, scenario.network(), sample_rate_hz=rate_hz, signal="lte", frame_s=0.1))
    assert caplog.text.count(f"about {lost_s * 1e3:g} ms of samples are missing") == 1
    errors_m = [np.hypot(report.fix.x_m - 400, report.fix.y_m - 400) for report in reports if report.fix]
    assert len(errors_m) >= 2
    assert max(errors_m) < 30


def test_ten_megahertz_at_full_load():
    result = scored("lte", frames=4)
    assert result.fix_m[2] < 1.5
    assert 0.3 < result.fix_m[1] / result.bound_m[1] < 3


def test_an_rtl_sdr_meets_e911_near_its_bound():
    result = scored("lte_rtl", frames=20)
    assert result.meets_e911
    assert result.fix_m[1] < 1.5 * result.bound_m[1]


def test_synchronised_tdd_sectors_whose_references_collide():
    masts = ",".join(f"{{id='m{at}',x={x_m},y={y_m},code={30 * at}}}" for at, (x_m, y_m) in enumerate(MASTS[:4]))
    (frames,) = trials("lte", *SMALL, f"stations=[{masts}]", "duplex=tdd", "sectors=3", "load=0.3", frames=2)
    for frame in frames:
        assert frame.error_m(frame.report.fix) < 10
        assert len({station.id[:2] for station in frame.report.stations if station.used}) == sum(
            s.used for s in frame.report.stations
        )
        assert any("same mast" in (station.note or "") for station in frame.report.stations)


def test_a_cell_that_comes_on_the_air_is_found_with_no_rtd_to_say_where():
    scenario = load_scenario("lte", [*SMALL, "station_count=2", "assist_rtds=false"])
    without = msgspec.structs.replace(scenario, stations=scenario.stations[:1])
    blocks = [
        *Simulation(without).blocks(1),
        *(block for block in Simulation(scenario).blocks(2) if block.index >= 3.84e6),
    ]
    target = Target(air_interface("lte"), scenario.network())
    outcomes = Pipeline(Settings(), StreamCounters()).run((block, target) for block in blocks)
    assert [outcome.report.stations[1].toa_s is not None for outcome in outcomes] == [False, True]


def test_the_papers_method_is_the_baseline():
    assert 1 < scored("lte", *SMALL, frames=4, method="paper").fix_m[0] < 250


def test_the_papers_method_reads_a_frame_too_long_to_hold(monkeypatch):
    scenario = load_scenario("lte_rtl", ["burst_s=1"])
    samples, options = Simulation(scenario).samples(0, 768_000), {"sample_rate_hz": 1.92e6, "frame_s": 0.2}
    runs = []
    for most_bytes in (2**30, 0):
        monkeypatch.setattr("receiver.air.lte.correlator._MOST_HELD_BYTES", most_bytes)
        reports = eotd.locate(samples, scenario.network(), signal="lte", method="paper", **options)
        runs.append([station.toa_s for report in reports for station in report.stations])
    assert runs[0] == runs[1] and sum(map(bool, runs[0])) >= 3


def test_a_scrap_of_tdd_is_survived_wherever_it_falls():
    scenario = load_scenario("lte_rtl", ["burst_s=1", "station_count=1", "duplex=tdd", "tdd_configuration=0"])
    samples, codes = Simulation(scenario).samples(0, 110_000), [scenario.stations[0].code]
    correlator = air_interface("lte").new_correlator(codes, Band(1.92e6, 816e6))
    correlator.feed(Chunk(samples[:76_800], 0), lambda *_: None)
    for first in range(76_800, 96_000, 100):
        correlator.feed(Chunk(samples[first : first + 7680], first), lambda *_: None)
    (snapshots,) = (item for item in correlator.finish(50_000).cancelled if item.codes == tuple(codes))
    assert np.isfinite(snapshots.values).all() and len(snapshots.values) > 8


def test_a_reference_receiver(tmp_path):
    mobile, second = tmp_path / "m.sigmf-meta", tmp_path / "r.sigmf-meta"
    changes = [
        word
        for change in [*SMALL, "signal=lte", "reference.stamp_error_s=0", "reference.x_m=-900", "reference.y_m=0"]
        for word in ("--set", change)
    ]
    assert tx("run", "umts_reference", *changes, "--duration", 4, "--to", mobile, "--reference-to", second).status == 0
    report = list(eotd.locate(mobile, reference=second, reference_at=(-900, 0)))[-1]
    miss_m = np.array([report.fix.x_m, report.fix.y_m]) - 415
    assert miss_m @ np.linalg.solve(report.fix.covariance_m2, miss_m) < 5.991
    assert np.hypot(*miss_m) < C / 2.7e6 / 4  # a quarter of what this band resolves


def test_noise_gives_no_fix():
    (frames,) = trials("lte_rtl", "snr_db=-200", "burst_s=0.02", frames=5)
    assert [station for frame in frames for station in frame.report.stations if station.toa_s is not None] == []


def test_the_capture_gives_fixes():
    reports = list(eotd.locate(CAPTURES / "lte_rtl"))
    assert all(np.hypot(r.fix.x_m - 400 - 5 * r.time_s, r.fix.y_m - 400 - 5 * r.time_s) < 60 for r in reports)
    assert len(reports) == 4


def test_cells_are_matched_with_an_export_by_their_identity(shared, tmp_path):
    """The export has no codes, lacks one sector, and has a stranger with the same number on another network."""
    rows = [
        "LTE,206,20,501,1340487,0,4.40,51.20",
        "LTE,206,20,501,1340488,0,4.41,51.21",
        "LTE,206,1,501,1340489,0,4.42,51.19",
    ]
    (export := tmp_path / "206.csv").write_text("".join(f"{row},1000,5,1,0,0,0\n" for row in rows))
    cells = rx("scan", shared / "lte/fdd796_wide", "--stations", export, "--json").lines
    assert (cells[0]["lat"], cells[0]["lon"]) == (51.205, 4.405)
    (report,) = eotd.locate(shared / "lte/fdd796_wide", export, near=(51.2, 4.4))
    assert sorted(s.id for s in report.stations if s.toa_s is not None) == [
        f"206-20-501-134048{at}" for at in (7, 8, 9)
    ]
    with pytest.raises(eotd.InputError, match="whole band"):
        list(eotd.locate(shared / "lte/fdd806_rtl", export, near=(51.2, 4.4), operator="206-20"))


def test_with_no_list_each_code_has_its_turn():
    """Only the first of these cells is strong enough for its synchronisation signals."""
    scenario = load_scenario("lte_rtl", ["burst_s=0.08", "frame_s=2"])
    settings, blocks = Settings(frame_s=2), Simulation(scenario).blocks(12)
    unlisted = (replace(block, info=replace(block.info, stations_csv=None)) for block in blocks)
    aimed = Choice(None, None, ListOptions(), settings, {21: [21]}).aim(unlisted)
    frames = list(filter(None, Pipeline(settings, StreamCounters()).timed(aimed)))
    first, last = (
        {arrival.station_id for arrival in frame.timing.epoch.observables} for frame in (frames[0], frames[-1])
    )
    assert first == {"21"} and {"21", "94", "163"} <= last <= {str(station.code) for station in scenario.stations}
