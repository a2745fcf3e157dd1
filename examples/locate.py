"""From a recording to fixes: `python examples/locate.py [RECORDING [SURVEY]]`.

Without a survey, the masts are those in the station list beside the recording.
"""

import sys
from pathlib import Path

import eotd

recording = sys.argv[1] if sys.argv[1:] else Path(__file__).parents[1] / "captures/paper.sigmf-meta"
for report in eotd.locate(recording, survey=sys.argv[2] if sys.argv[2:] else None):
    if report.fix:
        print(f"{report.time_s:.3f} s: {report.fix.x_m:.1f} m east, {report.fix.y_m:.1f} m north")
    else:
        print(f"{report.time_s:.3f} s: {report.reason}")
