"""A live drive on disk as it is made, so that nothing that stops the program can lose it.

It is an observables file whose head marks it as a journal.
"""

import glob
import logging
import os
from dataclasses import replace
from pathlib import Path

from receiver.errors import InputError
from receiver.message import Message
from receiver.network.gnss.source import Gnss
from receiver.observables.epoch import Epoch
from receiver.observables.lines import HEAD, LineWriter, has_head, read_head
from receiver.support import locks, storage
from receiver.support.text import printable

log = logging.getLogger("eotd")

ENDING = ".drive"


class Journal:
    """Its file lies beside the survey from the first frame on, and is locked until closed."""

    def __init__(self, survey: Path, gnss: Gnss) -> None:
        self._survey, self._gnss = survey, gnss
        self.path: Path | None = None
        self._writer: LineWriter | None = None
        self._failing = False

    def add(self, epoch: Epoch) -> None:
        """A full disk does not end the drive, which is in memory too."""
        fixes = self._gnss.unkept(epoch.unix_s)
        try:
            (self._writer or self._open()).write(epoch, fixes)
            self._gnss.note_kept(fixes)
            self._failing = False
        except (OSError, InputError) as error:
            if not self._failing:
                log.warning(Message("the drive cannot be kept on disk as it goes: ", error))
            self._failing = True

    def _open(self) -> LineWriter:
        gnss, path = self._gnss, storage.unused_name(self._survey, ENDING)
        name = None if gnss.live else printable(str(Path(gnss.name).resolve()))  # JSON holds only Unicode
        file = storage.create_like(path, self._survey)
        try:
            locks.try_lock(file.fileno())
            self.path, self._writer = path, LineWriter(file, replace(HEAD, journal=True, log=name))
        except OSError:
            file.close()
            path.unlink()
            raise
        return self._writer

    def close(self) -> None:
        if self._writer:
            self._writer.close()


def is_journal(path: Path) -> bool:
    try:
        return has_head(path) and read_head(path).journal
    except InputError:
        return False


def log_named_by(journal: Path) -> Path | None:
    """Its GNSS log, if that is still there. A logger may have written more to it than the journal holds."""
    name = read_head(journal).log
    return Path(name) if name and os.path.isfile(name) else None  # noqa: PTH113


def is_in_use(path: Path) -> bool:
    with path.open("rb") as file:
        return not locks.try_lock(file.fileno())


def left_beside(survey: Path) -> list[Path]:
    """The drives that were meant for that survey, and never got into it."""
    paths = sorted(survey.parent.glob(f"{glob.escape(survey.name)}{ENDING}*"))
    return [path for path in paths if is_journal(path) and not is_in_use(path)]
