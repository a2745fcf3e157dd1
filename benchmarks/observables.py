"""How near observables made with no hints come to a run on the samples: `python -m benchmarks.observables`."""

import logging
import math
import statistics
import tempfile
from pathlib import Path

import eotd
from tests.helpers import CAPTURES, tx

SMALL = ("--format", "ci8", "--set", "radio.sample_rate_hz=5M")
DRIVES = {
    "gold127, drive": ("drive", "--duration", 30, "--burst", 0.01, *SMALL),
    "umts, Paris": ("city", "--duration", 30, *SMALL),
    "lte_rtl": ("lte_rtl", "--duration", 30, "--format", "cu8"),
}


def compared(solved: list[eotd.Report], run: list[eotd.Report]) -> str:
    if solved == run:
        return "identical"
    pairs = [(one.track, other.track) for one, other in zip(solved, run, strict=True) if one.track and other.track]
    apart_m = [math.dist((one.x_m, one.y_m), (other.x_m, other.y_m)) for one, other in pairs] or [math.nan]
    timed = [sum(s.toa_s is not None for report in reports for s in report.stations) for reports in (solved, run)]
    tracks = f"tracks a median {statistics.median(apart_m):.2f} m apart, and at most {max(apart_m):.2f}"
    return f"{timed[0]} arrivals against {timed[1]}; {tracks}, in {len(pairs)} of {len(run)} frames"


def main() -> None:
    logging.getLogger("eotd").setLevel(logging.ERROR)
    for recording in sorted(CAPTURES.glob("*.sigmf-meta")):
        solved = eotd.navigate(eotd.observe(recording, listen=True))
        print(f"{recording.stem}, by its list:", compared(list(solved), list(eotd.locate(recording))), flush=True)
    for name, words in DRIVES.items():
        with tempfile.TemporaryDirectory() as folder:
            recording, log, stations = (Path(folder, file) for file in ("a.sigmf-meta", "a.gpx", "list.csv"))
            assert tx("run", *words, "--to", recording, "--gnss-to", log).status == 0
            recording.with_suffix(".stations.csv").rename(stations)
            epochs = list(eotd.observe(recording))
            survey = eotd.survey(recording, gnss=log)
            for by, known in (("list", {"stations": stations}), ("survey", {"survey": survey})):
                solved, run = list(eotd.navigate(epochs, **known)), list(eotd.locate(recording, **known))
                print(f"{name}, by a {by}:", compared(solved, run), flush=True)


if __name__ == "__main__":
    main()
