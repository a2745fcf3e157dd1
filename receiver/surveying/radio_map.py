"""What a survey expects of each cell at any place.

A delay changes by leaps, as one path gives way to another, so near a surveyed spot it is likely to be just what it was
at one of the nearest spots. Elsewhere it follows a smooth field, which far from the streets is the bare law.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy
from scipy import sparse, special

from receiver.network.stations import Station
from receiver.observables.epoch import Observable
from receiver.support.arrays import Integers, Real
from receiver.surveying import fields
from receiver.surveying.adjustment import ranges_m
from receiver.surveying.law import scales_m, tamed_m
from receiver.surveying.model import Site, Survey
from receiver.surveying.readings import Readings, members
from receiver.surveying.streets import Streets, on_ground

_SPOT_M, _NEAREST = 4.0, 3
_HEARD_LOG, _UNHEARD_LOG = 0.5, -0.2  # for each cell of a spot; mild, since this only says where to look
_INDEPENDENT_M = 100.0
_CACHED_CELLS = 256


@dataclass(frozen=True, slots=True)
class Spots:
    """(nearest, places)"""

    numbers: Integers
    distances_m: Real


@dataclass(frozen=True, slots=True)
class CellMap:
    grid: fields.Grid
    values: Real  # (fields, nodes)
    unseen_m: float  # a delay that all of its arrivals may have shared, and that its RTD then holds
    # (spots,), NaN where it was not heard
    delays_m: Real
    levels_db: Real  # less the line in the logarithm of the range


class RadioMap:
    def __init__(self, survey: Survey) -> None:
        self.survey, readings = survey, Readings.of(survey.drives)
        self.streets = Streets(readings)
        self.period_m = survey.terms.period_m
        self.cell_sites = np.array([cell.site for cell in survey.cells])
        sites = [survey.sites[cell.site] for cell in survey.cells]
        self.masts_m = np.array([(site.x_m, site.y_m, site.z_m) for site in sites])
        self._mast_covariances_m2 = np.array([site.covariance_m2 for site in sites])
        self.list_errors_m = np.array([_list_error_m(site, survey.listed) for site in survey.sites])[self.cell_sites]
        self.named: dict[str, list[int]] = {}
        for number, cell in enumerate(survey.cells):
            self.named.setdefault(cell.name, []).append(number)
        frame_spots, visits = fields.binned(readings.places_m, _SPOT_M)
        self.spots_m = np.column_stack([np.bincount(frame_spots, axis_m) / visits for axis_m in readings.places_m.T])
        # A spot's doubt is a third axis, so that it is as near as it is likely to be.
        self.spot_doubts_m = np.full(len(visits), np.inf)
        np.minimum.at(self.spot_doubts_m, frame_spots, readings.street_doubts_m())
        self._tree = scipy.spatial.KDTree(np.column_stack([self.spots_m, self.spot_doubts_m]))
        self._spots, self._doubts_m = frame_spots[readings.frames], readings.doubts_m[readings.frames]
        cells = np.array(survey.arrival_cells)
        self._arrivals = members(cells, len(survey.cells))
        self._delays_m, self._snrs_db = np.array(survey.arrival_delays_m), readings.snrs_db
        self._under_db = readings.under_strongest_db()
        spots, cells = self._spots[cells >= 0], cells[cells >= 0]
        # (spots, cells): the share of each spot's frames in which each cell was heard.
        self.heard = sparse.csr_array((1 / visits[spots], (spots, cells)), (len(visits), len(survey.cells)))
        self.cell = lru_cache(_CACHED_CELLS)(self._cell)

    def spots_near(self, places_m: Real) -> Spots:
        distances_m, numbers = self._tree.query(
            on_ground(places_m), range(1, min(_NEAREST, len(self.spots_m)) + 1), eps=0.2
        )
        return Spots(numbers.T.copy(), distances_m.T.astype(np.float32, order="C"))

    def spot_chances(self, arrivals: Sequence[Observable]) -> Real:
        """(spots,): a rough guess at the place, by which cells are heard and no more."""
        heard = np.zeros(len(self.survey.cells))
        heard[[cell for arrival in arrivals for cell in self.named.get(arrival.station_id, ())]] = 1
        return np.asarray(special.softmax(self.heard @ np.where(heard, _HEARD_LOG, _UNHEARD_LOG)))

    def usually_heard(self, places_m: Real, but: Integers) -> list[int]:
        """The other cells that were heard near those places, most often first."""
        usual = self.heard[self.spots_near(places_m).numbers.ravel()].sum(axis=0)
        usual[but] = 0
        return [cell for cell in np.argsort(-usual, kind="stable").tolist() if usual[cell]]

    def heard_at_m(self, cell: int) -> Real:
        return np.asarray(self.spots_m[self._spots[self._arrivals[cell]]])

    def neighbours(self) -> dict[int, list[int]]:
        """For each cell, those heard with it, most often first."""
        together = sparse.csr_array(self.heard.T @ self.heard)
        rows = (slice(*together.indptr[cell : cell + 2]) for cell in range(together.shape[0]))
        return {cell: together.indices[row][np.argsort(-together.data[row])].tolist() for cell, row in enumerate(rows)}

    def _cell(self, cell: int) -> CellMap:
        survey, own, places_m = self.survey, self._arrivals[cell], self.heard_at_m(cell)
        grid, spots = fields.Grid.around(places_m), self._spots[own]
        nodes_m, delays_m = grid.nodes_m(), self._delays_m[own]
        levels_db = self._snrs_db[own] - survey.level_db_per_decade * np.log10(ranges_m(places_m, self.masts_m[cell]))
        worths = 1 / (1 + self._doubts_m[own] ** 2 / survey.delay.nugget)
        delay, delay_doubt = fields.kriged(survey.delay, places_m, tamed_m(survey.law, delays_m), worths, nodes_m)
        delay_doubt = delay_doubt + self._mast_doubts_m2(cell, places_m, nodes_m) / sum(survey.delay.variances)
        level = fields.kriged(survey.level, places_m, levels_db, worths, nodes_m)
        audible = grid.audibility(self.spots_m, self.heard[:, [cell]].toarray()[:, 0])
        values = np.array([delay, delay_doubt, *level, audible], np.float32)
        late_m = float(np.min(scales_m(survey.law, np.zeros(1), np.percentile(self._under_db[own], [70]))[1]))
        unseen_m = late_m / np.sqrt(len(fields.binned(places_m, _INDEPENDENT_M)[1]))
        return CellMap(grid, values, unseen_m, self._at_spots(spots, delays_m), self._at_spots(spots, levels_db))

    def _mast_doubts_m2(self, cell: int, places_m: Real, nodes_m: Real) -> Real:
        """A misplaced mast costs nothing where the cell was heard, and elsewhere by how far its bearing has turned."""
        mast_m, covariance_m2 = self.masts_m[cell], self._mast_covariances_m2[cell]
        distances_m, nearest = scipy.spatial.KDTree(places_m).query(nodes_m, eps=0.2)
        here, there = ((m - mast_m[:2]) / ranges_m(m, mast_m)[:, None] for m in (nodes_m, places_m[nearest]))
        return np.asarray(np.minimum(np.sum((here - there) @ covariance_m2 * (here - there), axis=1), distances_m**2))

    def _at_spots(self, spots: Integers, values: Real) -> Real:
        """The median at each."""
        spots, values = spots[np.isfinite(values)], values[np.isfinite(values)]
        order, medians = np.lexsort((values, spots)), np.full(len(self.spots_m), np.nan, np.float32)
        numbers, firsts, counts = np.unique(spots[order], return_index=True, return_counts=True)
        medians[numbers] = values[order][firsts + (counts - 1) // 2]
        return medians


def _list_error_m(site: Site, listed: Sequence[Station]) -> float:
    """How far out the list has this mast, by its own word and by the drives'."""
    errors_m = (math.hypot(s.x_m - site.x_m, s.y_m - site.y_m, s.position_sigma_m) for s in listed if site.listed)
    return min(errors_m, default=math.inf)
