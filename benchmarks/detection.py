"""How often a plain scan of 50 ms finds a right LTE cell: `python -m benchmarks.detection DATA_FOLDER [STRETCHES]`."""

import logging
import sys
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from tests.detection import NARROW_HZ, STRETCH_S, Air, equal_cells, mixture, recording, stretches

LEVELS_DB = (-8, -10, -12, -14, -16, -18, -20)
COUNTS = (1, 2, 4, 6, 8, 12, 16)


def tally(name: str, airs: Iterable[Air]) -> None:
    seen = Counter(air.verdict() for air in airs)
    print(f"{name}: {seen['right']} right, {seen['wrong']} wrong, {seen['none']} none", flush=True)


def narrow(air: Air) -> Air:
    return air.central() if air.rate_hz > NARROW_HZ else air


def main(data: Path, count: int) -> None:
    logging.getLogger("eotd").setLevel(logging.ERROR)
    random = np.random.default_rng(23)
    airs = {path.stem: recording(path) for path in sorted(data.glob("lte/*.sigmf-meta"))}
    airs = {name: air for name, air in airs.items() if air.length_s > STRETCH_S}
    airs["gap2585_rtl"] = airs["gap2585_rtl"].stretch(0, 0.08)  # its list is for the samples before its gap
    for name, air in airs.items():
        tally(name, stretches(air, count))
        if air.rate_hz > NARROW_HZ:
            tally(f"{name}, central 1.92 Msps", stretches(air.central(), count))
    airs = {name: narrow(air) for name, air in airs.items() if air.cells}
    for level_db in LEVELS_DB:
        louder = [air for air in airs.values() if air.level_db > level_db]
        drowned = (part.drowned(level_db, random) for air in louder for part in stretches(air, max(count // 5, 1)))
        tally(f"real, with noise to an Ec/Io of {level_db} dB", drowned)
    for cells in COUNTS:
        for together, kind in ((False, "unsynchronised"), (True, "synchronised")):
            tally(f"simulated, {cells} equal cells, {kind}", (equal_cells(cells, at, together) for at in range(count)))
    fdd = [air for name, air in airs.items() if name.startswith(("fdd", "alias"))]
    for cells in range(2, len(fdd) + 1, 2):
        tally(f"{cells} real FDD recordings added", (mixture(fdd, cells, random) for _ in range(count)))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 50)
