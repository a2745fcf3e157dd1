"""Times the receiver and the transmitter on one core, beside the baselines, in one run.

python benchmarks/speed.py [gold] [umts] [scan] [transmitter] [stations] [process]
"""

import os

from receiver.air import air_interface

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import numpy as np
from scipy import signal

import receiver
from receiver.air.correlator import Band
from receiver.air.gold127.symbols import GOLD127
from receiver.iq.files.recorder import Recorder
from receiver.iq.framing import Chunk
from transmitter_sim.scenario_files import load_scenario
from transmitter_sim.simulation import Simulation

SYSTEM_PYTHON = "/usr/bin/python3"
RATE_HZ = 15_360_000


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


def after_first_frame_s(path: Path) -> float:
    """For each second of signal, once the signal has been acquired."""
    times_s = []
    for _ in range(3):
        ends = [time.perf_counter() for report in receiver.locate(path) if report.fix]
        times_s.append((ends[-1] - ends[0]) / (len(ends) - 1))
    return min(times_s)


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

    def correlate() -> None:
        samples = np.fromfile(data, np.complex64, RATE_HZ)
        for pilot in taps:
            signal.oaconvolve(samples, pilot, "valid")

    ours_s = best_s(lambda: receive(path)) / seconds
    print(
        f"gold127, 6 stations, {seconds} s of cf32 from a file to tracks, acquisition included: {ours_s:.4f} s a second"
    )
    print(f"  reading it once: {(read_s := best_s(read) / seconds):.4f} s, so we take {ours_s / read_s:.1f} x as long")
    print(
        f"  SciPy, correlating only: {(scipy_s := best_s(correlate)):.2f} s, so we are {scipy_s / ours_s:.1f} x faster"
    )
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
    spent_s = after_first_frame_s(record(folder, "umts", 6, "station_count=8"))
    print(f"umts, 8 cells, unbroken 7.68 Msps, after acquisition: {1 / spent_s:.1f} x real time")


def scans(folder: Path) -> None:
    for label, changes in (("fading", []), ("still", ["channel.fading=false"])):
        chunk = Chunk(Simulation(load_scenario("umts", changes)).samples(0, 768_000), 0)
        plain_s, deep_s = (
            best_s(lambda chunk=chunk, deep=deep: air_interface("umts").scan(chunk, Band(7.68e6), deep), 2)
            for deep in (False, True)
        )
        print(f"scan of 100 ms, {label} channel: {plain_s:.2f} s; with --deep {deep_s:.1f} s")


def transmitter(folder: Path) -> None:
    spent_s = best_s(lambda: sum(1 for _ in Simulation(load_scenario("paper")).blocks(3))) / 3
    print(f"the transmitter, paper, unbroken: {1 / spent_s:.1f} x real time")
    words = ["run", "--duration", "10", "--force", "--to", folder / "paper.sigmf-meta"]
    spent_s = best_s(lambda: subprocess.run([sys.executable, "-m", "transmitter_sim", *words], check=True)) / 10
    print(f"  as a command writing 10 s to a file, start-up included: {1 / spent_s:.1f} x real time")


def stations(folder: Path) -> None:
    for name in ("paper", "umts"):
        for count in (6, 12, 24):
            spent_s = after_first_frame_s(record(folder, name, 4, f"station_count={count}"))
            print(f"{name}, {count} stations, unbroken, after acquisition: {1 / spent_s:.1f} x real time")


def process(folder: Path) -> None:
    command = [sys.executable, "-m", "receiver"]
    print(
        f"eotd-rx --help: {best_s(lambda: subprocess.run([*command, '--help'], capture_output=True, check=True)):.2f} s"
    )
    # Its own high-water mark: what wait4 reports for a child includes this process's memory at the fork.
    measured = (
        "import atexit, re; from receiver.__main__ import main;"
        "atexit.register(lambda: print(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1])); main()"
    )
    for name, seconds in (("paper", 3), ("paper", 30), ("umts", 3)):
        path = record(folder, name, seconds)
        start = time.perf_counter()
        output = subprocess.run([sys.executable, "-c", measured, "run", path], capture_output=True, check=True).stdout
        print(
            f"eotd-rx run on {seconds} s of {name}: {time.perf_counter() - start:.2f} s with start-up,",
            f"{int(output.split()[-1]) / 1024:.0f} MB",
        )


JOBS = {"gold": gold, "umts": umts, "scan": scans, "transmitter": transmitter, "stations": stations, "process": process}

if __name__ == "__main__":
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    for job in sys.argv[1:] or JOBS:
        with tempfile.TemporaryDirectory() as scratch:
            JOBS[job](Path(scratch))
