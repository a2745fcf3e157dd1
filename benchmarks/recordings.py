"""The figures for over-the-air recordings: `python -m benchmarks.recordings DATA_FOLDER`."""

import itertools
import logging
import math
import sys
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

import eotd
from receiver.air.bands import RASTER_HZ
from receiver.air.cell import by_code
from receiver.timing.arrival import wrap
from tests.helpers import MASTS, C, read_rows

PLACE_M = (400, 400)
UMTS_RATE_HZ, UMTS_PERIOD_S = 7.68e6, 0.01
# The recording, its cells that get invented masts, and half its length.
HALVES = [
    ("lte/fdd1867_wide", [54, 48, 203, 190, 248, 283], 0.04),
    ("lte/tdd2585_wide_b", [307, 397, 207, 144, 62, 199], 0.04),
    ("lte/fdd1860_rtl", [142, 86, 49, 52, 125, 133], 0.5),
    ("umts/megafon5", [30, 225, 463, 212, 338, 129], 0.05),
]


def same(cell, row, *names):
    return all(str(getattr(cell, name)) == row[name] for name in names)


def lte_search(folder: Path) -> None:
    right, all_of, unlisted = Counter(), Counter(), []
    for path in sorted(folder.glob("*.sigmf-meta")):
        known = {int(row["pci"]): row for row in read_rows(path.with_suffix(".cells.csv"))}
        found = by_code(cell for cell in eotd.scan(path, deep=True) if abs(cell.offset_hz) < RASTER_HZ)
        if not known:
            print(f"{path.stem}, which has no LTE: {len(found)} cells")
            continue
        strongest = max(known, key=lambda code: float(known[code]["level_db"]))
        checks = [("the strongest, by a plain scan", strongest in {cell.code for cell in eotd.scan(path)})]
        for code, row in known.items():
            cell = found.get(code)
            if row["evidence"] == "mib_crc":
                checks.append(("mib_crc found", cell is not None))
            if row["direct"]:
                checks.append(("direct", cell is not None and same(cell, row, "ports", "bandwidth_rb", "sfn")))
            if row["direct"] == "sib1" or (cell and cell.eci and row["eci"]):
                name = "sib1" if row["direct"] == "sib1" else "further identities"
                checks.append((name, cell is not None and same(cell, row, "mcc", "mnc", "tac", "eci")))
        all_of.update(name for name, _ in checks)
        right.update(name for name, passed in checks if passed)
        unlisted += [cell for code, cell in found.items() if code not in known]
        if path.stem == "fdd1867_wide":
            apart_s = (found[55].first_path_samples - found[54].first_path_samples) / 19.2e6
            print(f"{path.stem}: cell 55's first path is {abs(apart_s) * 1e9:.0f} ns from 54's")
    for name, count in all_of.items():
        print(f"LTE, {name}: {right[name]} of {count}")
    decoded, top_db = sum(cell.sfn is not None for cell in unlisted), max(cell.ec_io_db for cell in unlisted)
    print(f"LTE, unlisted: {len(unlisted)}, the strongest at {top_db:.1f} dB; {decoded} decode")


def umts_search(path: Path) -> list[int]:
    """Returns the sure cells, strongest first."""
    known = {int(row["code"]): row for row in read_rows(path.with_suffix(".cells.csv"))}
    found = {cell.code: cell for cell in eotd.scan(path, deep=True)}
    sure = [code for code, row in known.items() if row["evidence"] != "pilot_marginal"]
    errors = [
        abs(wrap(cell.frame_start_samples - float(known[code]["frame_start_samples"]), UMTS_RATE_HZ * UMTS_PERIOD_S))
        for code, cell in found.items()
        if code in sure
    ]
    print(
        f"{path.name}: {len(errors)} of {len(sure)} sure cells, within {max(errors):.2f} sample; "
        f"{len(found.keys() & known) - len(errors)} of {len(known) - len(sure)} marginal; "
        f"{len(found.keys() - known)} unlisted"
    )
    return sorted(sure, key=lambda code: -float(known[code]["ec_io_db"]))


def umts_differences(path: Path, sure: list[int]) -> None:
    """The strongest cells, and some lists drawn from them all."""
    random, differences = np.random.default_rng(12), defaultdict(list)
    lists = {tuple(sure[:count]) for count in (3, 4, 6, 10, len(sure))}
    lists |= {tuple(sorted(random.permutation(sure)[:count].tolist(), key=sure.index)) for count in (3, 4, 5, 6, 8, 12)}
    for codes, frame_s in itertools.product(sorted(lists), (0.02, 0.05, 0.1)):
        stations = [eotd.Station(str(code), 100 * at, 0, code=code) for at, code in enumerate(codes)]
        for report in eotd.locate(path, stations, signal="umts", frame_s=frame_s):
            heard = sorted((item for item in report.stations if item.toa_s is not None), key=lambda item: item.id)
            for one, other in itertools.combinations(heard, 2):
                apart_s, sigma_s = (
                    wrap(one.toa_s - other.toa_s, UMTS_PERIOD_S),
                    math.hypot(one.sigma_s, other.sigma_s),
                )
                differences[one.id, other.id].append((apart_s, sigma_s))
    misses_s = {pair: np.abs(np.array(rows)[:, 0] - np.median(rows, axis=0)[0]) for pair, rows in differences.items()}
    scores = np.concatenate([misses_s[pair] / np.array(rows)[:, 1] for pair, rows in differences.items()])
    worst_m = C * misses_s[tuple(sorted(map(str, sure[:2])))].max()
    print(
        f"{path.name}, {len(lists)} lists: {np.mean(scores < 3):.1%} of {len(scores)} time differences are within "
        f"3 sigma of their median, and that of the two strongest cells within {worst_m:.1f} m"
    )


def halves(path: Path, codes: list[int], half_s: float) -> None:
    masts = [eotd.Station(str(code), *place_m, code=code) for code, place_m in zip(codes, MASTS, strict=True)]
    (report,) = eotd.locate(path, eotd.calibrate(path, masts, at=PLACE_M, duration_s=half_s), start_s=half_s)
    print(f"{path.name}, calibrated on its first half: {math.dist((report.fix.x_m, report.fix.y_m), PLACE_M):.2f} m")


def main(data: Path) -> None:
    logging.getLogger("eotd").setLevel(logging.ERROR)
    lte_search(data / "lte")
    for name in ("beeline", "megafon5", "lime_generator"):
        if len(sure := umts_search(data / "umts" / name)) >= 3:
            umts_differences(data / "umts" / name, sure)
    for name, *rest in HALVES:
        halves(data / name, *rest)
    stations = data / "umts/megafon5.assumed-stations.csv"
    (report,) = eotd.locate(data / "umts/megafon5", stations, signal="umts", method="paper")
    print(f"megafon5, by the paper's method: {math.dist((report.fix.x_m, report.fix.y_m), PLACE_M):.1f} m")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
