"""The receiver's two halves, with your own code between them: `python examples/observables.py [RECORDING]`.

This leaves out each frame's weakest cell. The masts are those in the station list beside the recording.
"""

import sys
from dataclasses import replace
from pathlib import Path

import eotd


def without_the_weakest(epoch: eotd.Epoch) -> eotd.Epoch:
    return replace(epoch, observables=sorted(epoch.observables, key=lambda item: item.snr_db or 0.0)[1:])


recording = sys.argv[1] if sys.argv[1:] else Path(__file__).parents[1] / "captures/paper.sigmf-meta"
for report in eotd.navigate(map(without_the_weakest, eotd.observe(recording))):
    if report.fix:
        used = sum(station.used for station in report.stations)
        print(f"{report.time_s:.3f} s: {report.fix.x_m:.1f} m east, {report.fix.y_m:.1f} m north, from {used} cells")
    else:
        print(f"{report.time_s:.3f} s: {report.reason}")
