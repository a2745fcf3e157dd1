"""Writing epochs as they come, with the GNSS fixes that go with them."""

import logging
from pathlib import Path

from receiver.errors import InputError
from receiver.iq.files.sidecars import STATIONS, sidecar
from receiver.network.gnss.source import Gnss
from receiver.observables.epoch import Epoch
from receiver.observables.files import fixes_beside
from receiver.observables.flat import FlatWriter
from receiver.observables.lines import LineWriter
from receiver.support import limits, storage
from receiver.support.text import read_text

log = logging.getLogger("eotd")


class Saver:
    """Its file is made with the first epoch, so that a source which fails leaves none, and overwrites none."""

    def __init__(self, path: Path, force: bool, gnss: Gnss | None) -> None:
        self._path, self._force, self._gnss = path, force, gnss
        self._is_flat = path.suffix.lower() == ".csv"
        storage.check_writable([path, *[fixes_beside(path)] * self._is_flat], force)
        self._lines: LineWriter | None = None
        self._flat: FlatWriter | None = None
        self._unix_s: float | None = None
        self._has_list = False

    def write(self, epoch: Epoch) -> None:
        if self._lines is None and self._flat is None:
            self._open()
        self._unix_s = epoch.unix_s
        if self._flat:
            self._flat.write(epoch)
        self._keep_list(epoch.stream.stations_csv if epoch.stream else None)
        self._write_lines(None if self._flat else epoch)

    def _open(self) -> None:
        if not self._is_flat:
            self._lines = LineWriter(storage.create(self._path, self._force))
            return
        self._flat, beside = FlatWriter(storage.create(self._path, self._force)), fixes_beside(self._path)
        if self._gnss:
            self._lines = LineWriter(storage.create(beside, self._force))
        elif self._force:
            beside.unlink(missing_ok=True)  # they were the overwritten table's

    def _write_lines(self, epoch: Epoch | None) -> None:
        fixes = self._gnss.unkept(self._unix_s) if self._gnss else []
        if self._lines:
            self._lines.write(epoch, fixes)
        if self._gnss:
            self._gnss.note_kept(fixes)

    def _keep_list(self, text: str | None) -> None:
        """It goes beside a flat table, as beside a recording. One that is there already is the user's, and stays."""
        if not text or self._has_list:
            return
        self._has_list, path = True, sidecar(self._path, STATIONS)
        if not path.exists():
            if self._is_flat:
                storage.write_text(path, text, force=False)
        elif not _holds(path, text):
            log.warning("%s is not the list that was listened for, and lying beside the file it will be used", path)

    def close(self) -> None:
        try:
            if self._gnss and self._lines:
                self._gnss.read_again()
                self._write_lines(None)
        finally:
            if self._lines:
                self._lines.close()
            if self._flat:
                self._flat.close()


def _holds(path: Path, text: str) -> bool:
    """By its ASCII, so that the code page does not matter."""
    try:
        there = read_text(path, limits.MAX_TABLE_BYTES).content
    except InputError:
        return False
    return there.encode("ascii", "ignore") == text.encode("ascii", "ignore")
