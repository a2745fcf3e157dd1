"""A survey's file: gzipped JSON, and so nothing that can run."""

import gzip
import logging
import math
from pathlib import Path

import msgspec
import numpy as np

from receiver.air import SIGNALS
from receiver.errors import InputError
from receiver.message import Command
from receiver.support import limits, storage
from receiver.support.text import read_bytes, starts_with_format
from receiver.surveying.model import FORMAT, VERSION, Drive, Survey

log = logging.getLogger("eotd")

_HEAD_BYTES = 200


class _Head(msgspec.Struct):
    format: str
    version: int


def is_survey(path: Path) -> bool:
    return starts_with_format(path, FORMAT)


def write_survey(path: Path, survey: Survey, force: bool, keep_old: bool = True) -> None:
    """Unless this one has all that the file had, that is kept beside it."""
    data = msgspec.json.encode(survey)
    if len(data) > limits.MAX_SURVEY_BYTES:
        raise InputError(f"the survey would be over the limit of {limits.MAX_SURVEY_BYTES // 2**20} MiB: start another")
    storage.check_writable([path], force)
    if keep_old and path.exists():
        log.info("what %s held is kept as %s", path, storage.copy_beside(path, ".old"))
    storage.write_bytes(path, gzip.compress(data, 6, mtime=0), force)


def read_survey(path: Path) -> Survey:
    return parse_survey(read_bytes(path, limits.MAX_SURVEY_BYTES), str(path))


def parse_survey(data: bytes, name: str) -> Survey:
    try:
        head = msgspec.json.decode(data, type=_Head)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        what = f"is a spoilt survey: {error}" if FORMAT.encode() in data[:_HEAD_BYTES] else "is not a survey file"
        raise InputError(f"{name} {what}; ", Command("survey"), " makes one") from error
    if head.format != FORMAT:
        raise InputError(f"{name} is not a survey file; ", Command("survey"), " makes one")
    if head.version != VERSION:
        raise InputError(
            f"{name} is a survey of version {head.version}, and this eotd reads version {VERSION}: upgrade"
        )
    try:
        survey = msgspec.json.decode(data, type=Survey)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"{name} is a spoilt survey: {error}") from error
    if fault := _fault(survey):
        raise InputError(f"{name} is a spoilt survey: {fault}")
    return survey


def _fault(survey: Survey) -> str | None:
    origin, arrivals = survey.terms.origin, sum(len(drive.names) for drive in survey.drives)
    faults = {
        "it has no drives or no cells": not survey.drives or not survey.cells,
        "a drive's columns do not agree": not all(map(_is_whole, survey.drives)),
        "its arrivals do not match its drives": {len(survey.arrival_cells), len(survey.arrival_delays_m)} != {arrivals},
        "its arrivals do not match its cells": set(survey.arrival_cells) - {-1} != set(range(len(survey.cells))),
        "a cell has no site": any(cell.site >= len(survey.sites) for cell in survey.cells),
        "a site's covariance is not one": not all(_is_covariance(site.covariance_m2) for site in survey.sites),
        "a field's lengths do not match its variances": any(
            len(field.variances) != len(field.lengths_m) or not 0 < sum(field.variances) <= 1e4 * field.nugget
            for field in (survey.delay, survey.level)
        ),
        "its signal is unknown": survey.terms.signal not in (None, *SIGNALS),
        "its origin is not on the globe": origin
        and (abs(origin.lat) > 90 or abs(origin.lon) > 180 or abs(origin.alt_m) > 1e8),
    }
    return next((fault for fault, found in faults.items() if found), None)


def _is_whole(drive: Drive) -> bool:
    frames = {len(drive.times_s), len(drive.places_m), len(drive.counts), len(drive.doubts_m)}
    arrivals = {len(drive.names), len(drive.toas_s), len(drive.sigmas_s), len(drive.snrs_db), sum(drive.counts)}
    arrivals.add(len(drive.stated_sites))
    return len(frames) == len(arrivals) == 1 and bool(drive.counts) and bool(np.all(np.diff(drive.times_s) > 0))


def _is_covariance(matrix: tuple[tuple[float, float], tuple[float, float]]) -> bool:
    (east, both), (other, north) = matrix
    return both == other and 0 <= east < 1e18 and 0 <= north < 1e18 and abs(both) <= math.sqrt(east * north)
