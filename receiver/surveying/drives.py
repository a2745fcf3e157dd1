"""Giving each frame its place from a GNSS log, once the two are on one time."""

import logging
from collections.abc import Sequence
from itertools import pairwise

import msgspec
import numpy as np

from receiver.errors import InputError
from receiver.message import Message, Option
from receiver.network.gnss.path import GnssPath
from receiver.network.gnss.source import Gnss
from receiver.observables.epoch import Epoch
from receiver.support.constants import FIRST_UTC_S
from receiver.support.units import format_utc
from receiver.surveying.alignment import Alignment
from receiver.surveying.model import Drive, Terms
from receiver.surveying.readings import Placed, Readings, drive_of

log = logging.getLogger("eotd")

_SAME_STAMPS_S = 1.0  # a larger change in a stream's UTC starts another drive


def placed_drives(frames: Sequence[Epoch], gnss: Gnss, terms: Terms, carrier_hz: float | None) -> list[Drive]:
    """One for each run of the stream between restarts."""
    frames, path = [frame for frame in frames if frame.observables], gnss.path()
    if not frames or len(path.times_s) < 2:
        raise InputError(f"{gnss.name} gave no fixes" if frames else "the measurements hold no arrivals")
    if path.outliers:
        log.info("%s: %d outlier(s) left out", gnss.name, path.outliers)
    breaks = [
        at
        for at, (one, other) in enumerate(pairwise(frames), 1)
        if other.time_s <= one.time_s or abs((other.start_unix_s or 0) - (one.start_unix_s or 0)) > _SAME_STAMPS_S
    ]
    drives = [_drive(frames[first:end], gnss, path, terms) for first, end in pairwise([0, *breaks, len(frames)])]
    if not (placed := sum(len(drive.times_s) for drive in drives)):
        start_s = frames[0].start_unix_s
        utc = path.times_s[0] > FIRST_UTC_S and start_s is not None
        spans_s = path.times_s[[0, -1]], np.array([frames[0].time_s, frames[-1].time_s]) + (start_s or 0) * utc
        logged, heard = (
            " to ".join(format_utc(round(s * 1e9), 1) if utc else f"{s:g} s" for s in span) for span in spans_s
        )
        raise InputError(
            f"{gnss.name} runs from {logged}, and the arrivals from {heard}: give ", Option("--gnss-offset", "S")
        )
    if placed < len(frames):
        log.info("%d of %d frames have no place by GNSS, and are left out", len(frames) - placed, len(frames))
    return [msgspec.structs.replace(drive, carrier_hz=carrier_hz) for drive in drives if drive.times_s]


def _drive(frames: Sequence[Epoch], gnss: Gnss, path: GnssPath, terms: Terms) -> Drive:
    times_s, start_s = np.array([frame.time_s for frame in frames]), frames[0].start_unix_s
    unplaced = drive_of([Placed(frame.time_s, np.zeros(2), frame.observables) for frame in frames], None)
    alignment = Alignment(Readings.of([unplaced]), terms.period_m, path)
    stated_s = gnss.offset_s(frames[-1].time_s, start_s)
    slip_s = 0.0  # the sigma of the offset, where that matters
    if stated_s is not None and gnss.stated_offset_s is not None:
        offset_s = stated_s
    elif stated_s is not None and np.isfinite(path.motion(times_s + stated_s)[0]).any():
        if (offset_s := alignment.near(stated_s, bool(path.times_s[0] > FIRST_UTC_S))) != stated_s:
            words = f"the arrivals suggest the log's time to be {offset_s - stated_s:+.1f} s from the source's; "
            log.info(Message(words, Option("--gnss-offset"), " 0 overrules them"))
    elif (found_s := alignment.anywhere()) is not None:
        offset_s, slip_s = found_s, path.is_sparse * path.wait_s / 2
        log.info("by the arrivals, the first frame is %.1f s into the log", times_s[0] + offset_s - path.times_s[0])
    elif stated_s is None:
        raise InputError(gnss.no_common_time)
    else:
        offset_s = stated_s
    places_m, velocities_m_s = path.motion(times_s + offset_s)
    doubts_m = np.hypot(path.doubts_m(times_s + offset_s), slip_s * np.linalg.norm(velocities_m_s, axis=1)).tolist()
    placed = [
        Placed(frame.time_s, xy_m, frame.observables, doubt_m)
        for frame, xy_m, doubt_m in zip(frames, places_m, doubts_m, strict=True)
        if np.isfinite(xy_m[0])
    ]
    return drive_of(placed, offset_s if start_s is None and offset_s > FIRST_UTC_S else start_s)
