"""From a recording to fixes. Run it from the project's folder: python examples/locate.py"""

import receiver

for report in receiver.locate("captures/paper.sigmf-meta"):
    if report.fix:
        print(f"{report.time_s:.3f} s: {report.fix.x_m:.1f} m east, {report.fix.y_m:.1f} m north")
    else:
        print(f"{report.time_s:.3f} s: {report.reason}")
