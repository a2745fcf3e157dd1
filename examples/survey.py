"""Learn the masts from one drive with GNSS, then follow another without: `python examples/survey.py`.

The simulator makes both drives. With your own recordings and GNSS log, only the last lines are needed.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import eotd


def simulate(recording: Path, *flags: object) -> Path:
    small = ["--burst", 0.005, "--format", "ci8", "--set", "radio.sample_rate_hz=5M"]
    command = [sys.executable, "-m", "transmitter_sim", "run", "drive", "--to", recording, *small, *flags]
    subprocess.run(list(map(str, command)), check=True)
    recording.with_suffix(".stations.csv").unlink()  # nobody has a list of the masts
    return recording


with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    monday = simulate(folder / "monday.sigmf-meta", "--duration", 80, "--gnss-to", folder / "monday.gpx")
    tuesday = simulate(folder / "tuesday.sigmf-meta", "--duration", 5, "--seed", 2)

    survey = eotd.survey(monday, gnss=folder / "monday.gpx", out=folder / "town.survey")
    print(f"{len(survey.cells)} cells on {len(survey.sites)} sites")
    for report in eotd.locate(tuesday, survey=survey):
        print(f"{report.time_s:.1f} s:", f"{report.fix.lat:.6f}, {report.fix.lon:.6f}" if report.fix else report.reason)
