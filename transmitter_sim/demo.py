"""A short live run in the terminal, over a real socket between two processes."""

import math
import subprocess
from contextlib import closing

import msgspec

from receiver.output import terminal
from receiver.report import Report
from receiver.support.children import Child, free_endpoint
from transmitter_sim.evaluation.summary import PERCENTS, percentiles_m
from transmitter_sim.motion import position_m
from transmitter_sim.scenario_files import load_scenario


def run_demo(duration_s: float) -> int:
    scenario, samples, length = load_scenario("paper"), free_endpoint(), str(duration_s)
    terminal.emit(f"{scenario.description}. {duration_s:g} s live, at 15.36 Msps over ZeroMQ.")
    sending = ["run", "--to", samples, "--truth", free_endpoint(), "--duration", length, "--wait"]
    receiving = ["run", samples, "--reports", free_endpoint(), "--duration", length, "--json"]
    errors_m = []
    with (
        closing(Child("transmitter_sim", sending)) as transmitter,
        closing(Child("receiver", receiving, subprocess.PIPE)) as receiver,
    ):
        for line in receiver.lines(unless_failed=transmitter):
            report = msgspec.json.decode(line, type=Report)
            fix = report.fix
            errors_m.append(
                math.dist((fix.x_m, fix.y_m), position_m(scenario.mobile, report.time_s)) if fix else math.inf
            )
            terminal.emit(terminal.text_line(report))
        if not errors_m or receiver.process.wait():
            terminal.emit(f"The demo failed: {transmitter.last_words() or receiver.last_words()}")
            return 1
    figures = ", ".join(
        f"{error_m:.2f} m at {percent} %" for percent, error_m in zip(PERCENTS, percentiles_m(errors_m), strict=True)
    )
    terminal.emit(f"Error of {len(errors_m)} fixes against the simulator's truth: {figures}")
    return 0
