"""A stored survey without some of its drives, or with their carrier stated."""

from collections.abc import Collection

import msgspec

from receiver.errors import InputError
from receiver.message import Option
from receiver.support.progress import Progress
from receiver.surveying.carriers import check_carrier
from receiver.surveying.fit import fit_survey
from receiver.surveying.model import Survey


def without_drives(survey: Survey, numbers: Collection[int], progress: Progress) -> Survey:
    """They count from 1."""
    count = len(survey.drives)
    if absent := [number for number in numbers if number not in range(1, count + 1)]:
        raise InputError(Option("--remove-drive"), f" {absent[0]}: the survey's drives are numbered 1 to {count}")
    drives = [drive for number, drive in enumerate(survey.drives, 1) if number not in numbers]
    if not drives:
        raise InputError("that would leave the survey with no drive: add another first, or start a new file")
    return fit_survey(drives, survey.terms, survey.listed, progress) if numbers else survey


def on_carrier(survey: Survey, carrier_hz: float) -> Survey:
    check_carrier(survey, carrier_hz)
    drives = [msgspec.structs.replace(drive, carrier_hz=drive.carrier_hz or carrier_hz) for drive in survey.drives]
    return msgspec.structs.replace(survey, drives=drives)
