"""Frames of noise, tones and foreign signals: `python -m benchmarks.false_fixes SIGNAL FRAMES [SECONDS_APART]`."""

import logging
import sys

from threadpoolctl import threadpool_limits

from tests import nothing


def main() -> None:
    name, frames, every_s = sys.argv[1], int(sys.argv[2]), float(sys.argv[3]) if sys.argv[3:] else 1.0
    logging.getLogger("eotd").setLevel(logging.ERROR)
    for kind in (kinds := nothing.kinds(name)):
        reports = list(nothing.reports(name, kind, -(-frames // len(kinds)), every_s, seed=1))
        heard = sum(any(station.toa_s is not None for station in report.stations) for report in reports)
        fixes = sum(report.fix is not None for report in reports)
        print(
            f"{name} in {kind}: {len(reports)} frames, {heard} with a false arrival, {fixes} with a false fix",
            flush=True,
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
