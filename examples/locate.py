"""From a recording to fixes."""

from pathlib import Path

import eotd

for report in eotd.locate(Path(__file__).parents[1] / "captures/paper.sigmf-meta"):
    if report.fix:
        print(f"{report.time_s:.3f} s: {report.fix.x_m:.1f} m east, {report.fix.y_m:.1f} m north")
    else:
        print(f"{report.time_s:.3f} s: {report.reason}")
