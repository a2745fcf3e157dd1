"""How often arrivals that belong to no place are taken for one: `python -m benchmarks.wrong_arrivals`."""

import logging
import tempfile
from itertools import product
from pathlib import Path

import numpy as np

import eotd
from receiver.network.rtd import Rtd
from receiver.network.stations import Network, Station
from receiver.observables.epoch import Observable
from receiver.position.locator import Locator
from tests import towns

PERIOD_S, SIGMA_S, FRAMES, TOWNS = 1e-4 / 3, 1e-9, 1000, 10
ACROSS_S = 3e-6  # the flight across the masts: such arrivals look like heavily blocked paths


def random_arrivals() -> None:
    for count, span_s in product((4, 6), (PERIOD_S, ACROSS_S)):
        network = Network(tuple(Station(str(at), *mast) for at, mast in enumerate(towns.RING[:count])))
        locator, random = Locator(network, PERIOD_S), np.random.default_rng(1)
        rtds = {station.id: Rtd(0.0) for station in network.stations}
        frames = ([Observable(name, random.uniform(0, span_s), SIGMA_S) for name in rtds] for _ in range(FRAMES))
        fixes = [fix for arrivals in frames if (fix := locator.locate(arrivals, rtds, 0.0).fix)]
        stated = fixes and np.median([np.trace(fix.covariance_m2) ** 0.5 for fix in fixes])
        print(
            f"{count} stations, arrivals anywhere in {1e6 * span_s:.0f} us: {len(fixes)} fixes in {FRAMES} frames"
            + (f", which state an error of {stated:.0f} m" if fixes else "")
        )


def other_towns(folder: Path) -> None:
    """Each has the surveyed town's codes and clocks, on masts that have changed places."""
    town, way, random = towns.Town(), towns.route(towns.BLOCK), np.random.default_rng(1)
    first, gnss = towns.write_arrivals(folder / "first.csv", town.rows(way)), towns.write_way(folder / "gnss.csv", way)
    survey, lasts_s = eotd.survey(first, gnss=gnss, period_s=towns.PERIOD_S), []
    for seed in range(TOWNS):
        other = towns.Town(random.permutation(towns.RING).tolist(), seed=seed + 1)
        other.rtds_s = town.rtds_s
        reports = list(eotd.solve(towns.write_arrivals(folder / "second.csv", other.rows(way)), survey=survey))
        lasts_s.append(max((at + 1 for at, report in enumerate(reports) if report.fix), default=0))
    print(f"other towns, {len(way)} s each: the last fix comes after {sorted(lasts_s)} s")


if __name__ == "__main__":
    logging.getLogger("eotd").setLevel(logging.ERROR)
    random_arrivals()
    with tempfile.TemporaryDirectory() as scratch:
        other_towns(Path(scratch))
