"""A drive that is given again: it is held once, and keeps its places unless the arrivals prefer the new ones."""

import logging
from collections.abc import Sequence

import numpy as np

from receiver.errors import InputError
from receiver.message import Menu, Message, Option, on_command_line
from receiver.network.gnss.path import GnssPath
from receiver.surveying.alignment import Alignment
from receiver.surveying.model import Drive, Terms
from receiver.surveying.readings import Placed, Readings, drive_of, frames_of

log = logging.getLogger("eotd")

_MOST = 0.9  # of the frames
_SAME_PLACE_M, _SAME_DOUBTS = 20.0, 3.0  # two receivers in one car agree within this, and so many of their doubts


def with_drive(drives: Sequence[Drive], new: Drive, terms: Terms) -> list[Drive]:
    frames = {frame.time_s: frame for frame in frames_of(new)}
    for at, old in enumerate(drives):
        if pairs := _shared(old, frames):
            return [*drives[:at], _chosen(old, new, pairs, at + 1, terms), *drives[at + 1 :]]
    return [*drives, new]


def _shared(old: Drive, frames: dict[float, Placed]) -> list[tuple[Placed, Placed]]:
    """Two drives may both count their time from zero, but they do not measure the same arrivals to 3 mm."""

    def heard(frame: Placed) -> set[tuple[str, float]]:
        return {(arrival.station_id, arrival.toa_s) for arrival in frame.arrivals}

    if frames.keys().isdisjoint(old.times_s):
        return []
    pairs = [(frame, frames[frame.time_s]) for frame in frames_of(old) if frame.time_s in frames]
    same = sum(2 * len(heard(one) & heard(other)) > len(one.arrivals) for one, other in pairs)
    return pairs if same > _MOST * len(pairs) else []


def _chosen(old: Drive, new: Drive, pairs: list[tuple[Placed, Placed]], number: int, terms: Terms) -> Drive:
    olds, news = (drive_of(frames, None) for frames in zip(*pairs, strict=True))
    apart_m = np.linalg.norm(np.subtract(olds.places_m, news.places_m), axis=1)
    carrier_hz = old.carrier_hz or new.carrier_hz
    if apart_m.any() and len(pairs) > _MOST * len(old.times_s) and _fits_better(news, olds, terms):
        log.info("the survey had this drive as number %d; its arrivals fit the new places better", number)
        return drive_of(frames_of(new), new.start_unix_s, carrier_hz)
    if np.mean(apart_m < _SAME_PLACE_M + _SAME_DOUBTS * np.hypot(olds.doubts_m, news.doubts_m)) < _MOST:
        raise InputError(
            f"the survey has these arrivals as drive {number}, at places up to {apart_m.max():.0f} m from this log's, "
            "and they fit this log no better. If it is the right one, first ",
            on_command_line(
                "give ",
                Option("--remove-drive"),
                f" {number}",
                in_window=Message(f"remove drive {number} in ", Menu("Drives")),
            ),
        )
    log.info("the survey had this drive already, and has it once")
    frames = {frame.time_s: frame for drive in (new, old) for frame in frames_of(drive)}
    return drive_of([frames[time_s] for time_s in sorted(frames)], old.start_unix_s, carrier_hz)


def _fits_better(one: Drive, other: Drive, terms: Terms) -> bool:
    path, rival = (GnssPath(np.array(drive.times_s), np.array(drive.places_m)) for drive in (one, other))
    return Alignment(Readings.of([other]), terms.period_m, path).beats_path(rival)
