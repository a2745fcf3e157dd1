"""Times the receiver and the transmitter on one core, beside the baselines, in one run.

python benchmarks/speed.py [gold] [umts] [lte] [scan] [tracker] [survey] [transmitter] [stations] [process]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import logging
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import numpy as np
from scipy import signal

sys.path.append(str(ROOT := Path(__file__).resolve().parents[1]))

import receiver
from receiver.air.gold127.symbols import GOLD127
from receiver.air.umts.symbols import UMTS
from receiver.iq.files.recorder import Recorder
from tests import towns
from transmitter_sim.scenario_files import load_scenario
from transmitter_sim.simulation import Simulation

SYSTEM_PYTHON = "/usr/bin/python3"
RATE_HZ = 15_360_000
SHARED = ROOT.parent / "shared" / "data"
# Its own high-water mark: what wait4 reports for a child includes this process's memory at the fork.
MEASURED = (
    "import atexit, re; from receiver.__main__ import main;"
    "atexit.register(lambda: print(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1])); main()"
)


def best_s(job: Callable[[], object], repeats: int = 3) -> float:
    times_s = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times_s.append(time.perf_counter() - start)
    return min(times_s)


def record(folder: Path, name: str, seconds: float, *changes: str) -> Path:
    path = folder / f"{name}.sigmf-meta"
    with closing(Recorder(path, force=True)) as recorder:
        for block in Simulation(load_scenario(name, ["burst_s=1", *changes])).blocks(seconds):
            recorder.write(block)
    return path


def receive(path: Path) -> None:
    reports = list(receiver.locate(path))
    assert all(report.fix and report.track for report in reports), "speed without fixes is no result"


def after_first_frame_s(path: Path, repeats: int = 3) -> float:
    """For each second of signal, once the signal has been acquired."""
    times_s = []
    for _ in range(repeats):
        ends = [time.perf_counter() for report in receiver.locate(path) if report.track]
        times_s.append((ends[-1] - ends[0]) / (len(ends) - 1))
    return min(times_s)


def correlating_s(path: Path, pilots: list[np.ndarray], rate_hz: float) -> float:
    """For one second, by SciPy: the least that a plain receiver would do."""

    def correlate() -> None:
        samples = np.fromfile(path.with_suffix(".sigmf-data"), np.complex64, round(rate_hz))
        for pilot in pilots:
            signal.oaconvolve(samples, pilot, "valid")

    return best_s(correlate, 2)


def as_command(*words: object) -> tuple[float, float]:
    """Seconds with start-up, and megabytes."""
    start = time.perf_counter()
    output = subprocess.run([sys.executable, "-c", MEASURED, *map(str, words)], capture_output=True, check=True).stdout
    return time.perf_counter() - start, int(output.split()[-1]) / 1024


def gold(folder: Path) -> None:
    seconds = 20
    path = record(folder, "paper", seconds)
    data = path.with_suffix(".sigmf-data")
    taps = np.array([np.repeat(GOLD127.pilot_chips(code), 4)[::-1] for code in range(1, 7)])

    def read() -> None:
        buffer = bytearray(2**20)
        with data.open("rb", buffering=0) as file:
            while file.readinto(buffer):
                pass

    ours_s = best_s(lambda: receive(path)) / seconds
    print(
        f"gold127, 6 stations, {seconds} s of cf32 from a file to tracks, acquisition included: {ours_s:.4f} s a second"
    )
    print(f"  reading it once: {(read_s := best_s(read) / seconds):.4f} s, so we take {ours_s / read_s:.1f} x as long")
    scipy_s = correlating_s(path, list(taps), RATE_HZ)
    print(f"  SciPy, correlating only: {scipy_s:.2f} s, so we are {scipy_s / ours_s:.1f} x faster")
    np.save(folder / "taps.npy", taps)
    command = [
        SYSTEM_PYTHON,
        Path(__file__).with_name("gnuradio_correlate.py"),
        data,
        folder / "taps.npy",
        str(2 * RATE_HZ),
    ]
    try:
        radio_s = (
            min(float(subprocess.run(command, capture_output=True, check=True).stdout.split()[-1]) for _ in range(3))
            / 2
        )
        print(f"  GNU Radio, correlating only: {radio_s:.2f} s, so we are {radio_s / ours_s:.1f} x faster")
    except (OSError, subprocess.CalledProcessError):
        print("  GNU Radio is not installed")


def umts(folder: Path) -> None:
    ours_s = after_first_frame_s(path := record(folder, "city", 6))
    pilots = [np.repeat(UMTS.pilot_chips(mast.code), 2)[::-1].conj() for mast in load_scenario("city").stations]
    scipy_s = correlating_s(path, pilots, 7.68e6)
    print(f"umts, Paris, unbroken 7.68 Msps, after acquisition: {1 / ours_s:.1f} x real time")
    print(f"  SciPy, {len(pilots)} correlations: {scipy_s:.2f} s, so we are {scipy_s / ours_s:.1f} x faster")


def lte(folder: Path) -> None:
    wide = ["lte", 3, "station_count=8", "bandwidth_rb=100", "radio.sample_rate_hz=30.72e6", "radio.crystal_ppm=1.5"]
    for cells, rate_hz, case in ((12, 1.92e6, ["lte_rtl", 6, "station_count=12"]), (8, 30.72e6, wide)):
        ours_s = after_first_frame_s(path := record(folder, *case))
        pilot = np.exp(2j * np.pi * np.random.default_rng(1).random(round(rate_hz / 100))).astype(np.complex64)
        scipy_s = cells * correlating_s(path, [pilot], rate_hz)
        print(f"lte, {cells} cells, unbroken {rate_hz / 1e6} Msps, after acquisition: {1 / ours_s:.1f} x real time")
        print(f"  SciPy, one correlation for each: {scipy_s:.2f} s, so we are {scipy_s / ours_s:.1f} x faster")


def scan(folder: Path) -> None:
    if not SHARED.is_dir():
        print("scan: the third-party recordings are absent")
        return
    for name in ("lte/fdd806_rtl", "lte/fdd796_wide", "lte/fdd1867_wide", "umts/megafon5"):
        for deep in (False, True):
            cells = len(receiver.scan(SHARED / name, deep=deep))
            spent_s = best_s(lambda name=name, deep=deep: receiver.scan(SHARED / name, deep=deep), 1 if deep else 3)
            print(f"scan{' --deep' * deep} of {name}, after start-up: {cells} cells in {spent_s:.2f} s")


def tracker(folder: Path) -> None:
    """The vaguer the track, the more particles it takes."""
    masts, way = np.random.default_rng(3).uniform(-450, 450, (30, 2)).tolist(), towns.route(towns.BLOCK)
    town, gnss = towns.Town(masts, reach_m=2000), towns.write_way(folder / "gnss.csv", way)
    survey = receiver.survey(
        towns.write_arrivals(folder / "first.csv", town.rows(way)), gnss=gnss, period_s=towns.PERIOD_S
    )
    for where, aside_m in (("on its streets", 0), ("70 m from them", 70)):
        second = towns.write_arrivals(folder / "second.csv", town.rows(way + np.array([0, aside_m, aside_m]), 1))
        reports = (report for report in receiver.solve(second, survey=survey) if report.track)
        times_s, cells = np.array([(time.perf_counter(), len(report.stations)) for report in reports]).T
        spent_ms = 1e3 * np.median(np.diff(times_s))
        print(f"the tracker, with a survey of {cells.mean():.0f} cells, {where}: {spent_ms:.1f} ms a frame")


def survey(folder: Path) -> None:
    """A car roams a grid of streets 4 km across, with 110 masts."""
    random = np.random.default_rng(4)
    town = towns.Town(random.uniform(-2200, 2200, (110, 2)).tolist())
    for hours in (1, 10):
        steps = 250 * np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])[np.cumsum(random.integers(-1, 2, 140 * hours)) % 4]
        way = towns.route(np.abs((np.cumsum(steps, axis=0) - 2000) % 8000 - 4000) - 2000)[: 3600 * hours]
        arrivals = towns.write_arrivals(folder / "arrivals.csv", rows := town.rows(way))
        gnss = towns.write_way(folder / "gnss.csv", way)
        spent = as_command("survey", arrivals, "--gnss", gnss, "--period", 0.01, "--out", folder / f"{hours}.survey")
        print("a survey of {} frames and {} arrivals: {:.0f} s, {:.0f} MB".format(len(way), len(rows), *spent))


def transmitter(folder: Path) -> None:
    for name in ("paper", "city", "lte_rtl", "lte"):
        simulation = Simulation(load_scenario(name, ["burst_s=1"]))
        spent_s = best_s(lambda simulation=simulation: sum(1 for _ in simulation.blocks(2)), 2) / 2
        print(f"the transmitter, {name}, unbroken: {1 / spent_s:.1f} x real time")


def stations(folder: Path) -> None:
    for name in ("paper", "umts", "lte_rtl"):
        for count in (6, 24, 64):
            path = record(folder, name, 3, f"station_count={count}")
            speed, memory_mb = 1 / after_first_frame_s(path, 2), as_command("run", path)[1]
            print(f"{name}, {count} stations, unbroken, after acquisition: {speed:.1f} x real time, {memory_mb:.0f} MB")


def process(folder: Path) -> None:
    print(f"eotd-rx --help: {min(as_command('--help')[0] for _ in range(3)):.2f} s")
    for name, seconds in (("paper", 3), ("paper", 30), ("lte_rtl", 3)):
        spent = as_command("run", record(folder, name, seconds))
        print("eotd-rx run on {} s of {}: {:.2f} s with start-up, {:.0f} MB".format(seconds, name, *spent))


JOBS = {job.__name__: job for job in (gold, umts, lte, scan, tracker, survey, transmitter, stations, process)}

if __name__ == "__main__":
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    logging.getLogger("eotd").setLevel(logging.ERROR)
    for job in sys.argv[1:] or JOBS:
        with tempfile.TemporaryDirectory() as scratch:
            JOBS[job](Path(scratch))
