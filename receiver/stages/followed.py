"""What the survey's follower made of a frame, in the terms of a report."""

import logging

import numpy as np

from receiver.position.fix import Fix
from receiver.position.geometry import Geometry
from receiver.position.locator import Solution
from receiver.support.constants import SPEED_OF_LIGHT_M_S
from receiver.surveying.follower import Followed
from receiver.surveying.radio_map import RadioMap

log = logging.getLogger("eotd")


def solution_of(followed: Followed, radio_map: RadioMap, heard_ids: list[str]) -> Solution:
    cells, timings = radio_map.survey.cells, followed.timings
    ids = [cells[cell].id for cell in timings.cells] if timings else []
    solution = Solution(
        reason=followed.reason, notes={name: "not in the survey" for name in heard_ids if name not in ids}
    )
    for cell, moved_m in followed.moved_m.items():
        log.info(
            "cell %s is %+.3f us from its surveyed timing; learning it again",
            cells[cell].id,
            moved_m / SPEED_OF_LIGHT_M_S * 1e6,
        )
    if timings is None:
        return solution
    solution.notes |= {name: "its clock has moved" for name, timed in zip(ids, timings.timed, strict=True) if not timed}
    solution.residuals_m = {cells[cell].id: miss_m for cell, miss_m in followed.residuals_m.items()}
    timed = np.flatnonzero(timings.timed)
    gtds_s = (timings.pseudoranges_m[timed] - timings.pseudoranges_m[timed[0]]) / SPEED_OF_LIGHT_M_S
    solution.gtds_s = {ids[at]: gtd_s for at, gtd_s in zip(timed.tolist(), gtds_s.tolist(), strict=True)}
    if followed.fix:
        geometry = Geometry(radio_map.masts_m[timings.cells[timed]], timings.pseudoranges_m[timed], np.ones(len(timed)))
        solution.fix = Fix(*followed.fix, geometry.dop(followed.fix[0]))
    return solution
