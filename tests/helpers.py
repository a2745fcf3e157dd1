import contextlib
import csv
import io
import json
import logging
import math
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

from receiver.errors import InputError
from transmitter_sim.evaluation.summary import summarise
from transmitter_sim.evaluation.trial import Trial, run_trial
from transmitter_sim.scenario_files import load_scenario

ROOT = Path(__file__).resolve().parents[1]
CAPTURES = ROOT / "captures"
PAPER = CAPTURES / "paper.sigmf-meta"
C = 299_792_458.0
MASTS = [(0, 0), (2000, 0), (0, 2000), (-1500, 1500), (-1500, -1500), (0, -2000)]
PACKAGES = {"rx": "receiver", "tx": "transmitter_sim", "gui": "gui"}
PATIENCE_S = 90  # only ever reached when something is broken


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def lines(self):
        assert self.status == 0, self.err
        return [json.loads(line) for line in self.out.splitlines()]


def _call(app, arguments):
    out, err = io.StringIO(), io.StringIO()
    handler, log = logging.StreamHandler(err), logging.getLogger("eotd")
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            app([str(item) for item in arguments])
    except SystemExit as stop:
        return Result(stop.code, out.getvalue(), err.getvalue())
    except InputError as error:
        return Result(2, out.getvalue(), err.getvalue() + str(error))
    finally:
        log.removeHandler(handler)


def rx(*arguments):
    """A command in this process, which saves starting Python."""
    from receiver.cli.app import app

    return _call(app, arguments)


def tx(*arguments):
    from transmitter_sim.cli import app

    return _call(app, arguments)


def command(program, *arguments):
    return [sys.executable, "-m", PACKAGES[program], *map(str, arguments)]


def run(program, *arguments, timeout=PATIENCE_S, **options):
    done = subprocess.run(command(program, *arguments), capture_output=True, timeout=timeout, **options)
    return Result(done.returncode, done.stdout.decode(), done.stderr.decode())


class Processes:
    def __init__(self):
        self._started = []

    def start(self, program, *arguments, **options):
        words = command(program, *arguments) if program in PACKAGES else [program, *map(str, arguments)]
        self._started.append(
            subprocess.Popen(words, **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options)
        )
        return self._started[-1]

    def close(self):
        for process in self._started:
            process.kill()
            process.communicate()


def finish(process):
    out, err = process.communicate(timeout=PATIENCE_S)
    return Result(process.returncode, out.decode(), err.decode())


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return value


def need_peer(found, what):
    if not found:
        assert not os.environ.get("EOTD_REQUIRE_PEERS"), f"{what} must be installed here"
        pytest.skip(f"{what} is not installed")


def read_rows(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def error_m(place, x_m, y_m):
    return math.dist((place["x_m"], place["y_m"]), (x_m, y_m)) if place else math.inf


def paper_errors_m(lines):
    """Against the paper's mobile, worked out here rather than taken from the simulator."""
    return [error_m(line["fix"], 400 + 5 * line["time_s"], 400 + 5 * line["time_s"]) for line in lines]


def trials(name, *changes, frames=20, seeds=(1,), method="joint"):
    first = ["burst_s=0.02"] if load_scenario(str(name)).burst_s is None else []
    scenarios = [load_scenario(str(name), [*first, *changes, f"seed={seed}"]) for seed in seeds]
    return [run_trial(Trial(scenario, method, frames)) for scenario in scenarios]


def scored(*arguments, **options):
    return summarise(trials(*arguments, **options))
