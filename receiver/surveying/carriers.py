"""Whether a drive is on a survey's carrier. Another one has the same codes, on the same masts, with other clocks."""

from collections import defaultdict

import numpy as np

from receiver.errors import InputError
from receiver.message import Option
from receiver.support.units import format_hz
from receiver.surveying import fields
from receiver.surveying.adjustment import ranges_m
from receiver.surveying.cell_clocks import CellClock
from receiver.surveying.model import Drive, Survey
from receiver.surveying.radio_map import RadioMap
from receiver.surveying.readings import Placed, frames_of
from receiver.surveying.stretches import SAME_STREET_M
from receiver.surveying.timings import identify, set_against

_SAME_CARRIER_HZ = 600e3  # under half the spacing of the narrowest carriers, and over what a radio is tuned aside by
_MOST_FRAMES, _FEWEST_FRAMES = 150, 3
# On one carrier, a second drive in Rome has 15 % of its sites beyond this, and one in an invented town none.
_MOVED_SIGMAS = 2.0
_MOVED_SHARE = 0.3  # of the sites. One or two may well have been restarted since


def carrier_of(survey: Survey) -> float | None:
    return next((drive.carrier_hz for drive in survey.drives if drive.carrier_hz), None)


def are_apart(one_hz: float | None, other_hz: float | None) -> bool:
    return bool(one_hz and other_hz and abs(one_hz - other_hz) > _SAME_CARRIER_HZ)


def check_carrier(survey: Survey, carrier_hz: float | None) -> None:
    if carrier_hz and (own_hz := carrier_of(survey)) and are_apart(carrier_hz, own_hz):
        raise InputError(
            f"the survey is of the carrier at {format_hz(own_hz)}, and this drive is at {format_hz(carrier_hz)}: "
            "give each carrier a survey of its own"
        )


def check_drive(survey: Survey, drive: Drive) -> None:
    """Where either does not state its carrier, the cells' clocks must show it."""
    check_carrier(survey, drive.carrier_hz)
    if drive.carrier_hz and carrier_of(survey):
        return
    moved, judged = moved_sites(survey, drive)
    if moved > max(1, _MOVED_SHARE * judged):
        raise InputError(
            f"{moved} of the {judged} sites that this drive shares with the survey have another timing in it, so it "
            "is on another carrier, and needs a survey of its own; or its log is wrong. If only their clocks have "
            "moved, state the carrier of both by ",
            Option("--freq"),
            ", as docs/surveys.md shows",
        )


def moved_sites(survey: Survey, drive: Drive) -> tuple[int, int]:
    """How many sites are far from the timing that the map expects, and of how many that can be told."""
    radio_map, frames = RadioMap(survey), frames_of(drive)
    scores: dict[int, list[float]] = defaultdict(list)
    for frame in frames[:: len(frames) // _MOST_FRAMES + 1]:
        for cell, score in _scores(radio_map, frame, drive.start_unix_s).items():
            scores[survey.cells[cell].site].append(score)
    usual = [abs(np.median(own)) for own in scores.values() if len(own) >= _FEWEST_FRAMES]
    return sum(bool(score > _MOVED_SIGMAS) for score in usual), len(usual)


def _scores(radio_map: RadioMap, frame: Placed, start_unix_s: float | None) -> dict[int, float]:
    """Each cell's miss in its sigmas, less what all share. A clock that drifts can be foretold only by UTC."""
    survey, place_m = radio_map.survey, frame.place_m
    unix_s = None if start_unix_s is None else start_unix_s + frame.time_s
    cells = {
        name: cell
        for name, cell in identify(radio_map, frame.arrivals, place_m).items()
        if not survey.cells[cell].rtd_drift_sigma_ppb or None not in (unix_s, survey.cells[cell].rtd_unix_s)
    }
    if len(cells) < 2:
        return {}
    clocks = {cell: CellClock(survey.cells[cell], survey.law, frame.time_s, unix_s) for cell in cells.values()}
    for clock in clocks.values():
        clock.advance(frame.time_s)
    timings = set_against(radio_map, frame.arrivals, cells, clocks, place_m, 0.0)
    values = fields.read([(item.grid, item.values) for item in map(radio_map.cell, timings.cells)], place_m[None])[
        ..., 0
    ]
    misses_m = timings.pseudoranges_m - ranges_m(place_m, radio_map.masts_m[timings.cells]) - values[fields.DELAY]
    variances_m2 = survey.delay.nugget + values[fields.DELAY_DOUBT] * sum(survey.delay.variances)
    variances_m2 += timings.clock_sigmas_m**2 + timings.sigmas_m**2 + frame.doubt_m**2
    # Further on, a code at another timing is simply another cell.
    same = timings.timed | [
        np.linalg.norm(radio_map.heard_at_m(cell) - place_m, axis=1).min() < SAME_STREET_M for cell in timings.cells
    ]
    scores = (misses_m - np.median(misses_m[timings.timed])) / np.sqrt(variances_m2)
    return dict(zip(timings.cells[same].tolist(), scores[same].tolist(), strict=True))
