"""A live drive on disk as it is made, so that nothing that stops the program can lose it.

It is JSON lines: a head, then one line for each frame. A line that is spoilt or cut short costs only that frame.
"""

import glob
import logging
from dataclasses import dataclass
from io import FileIO
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta

from receiver.air import SIGNALS
from receiver.errors import InputError
from receiver.message import Message
from receiver.network.gnss.fixes import Fixes
from receiver.network.gnss.source import Gnss
from receiver.observables.epoch import Epoch, Observable
from receiver.support import limits, locks, storage
from receiver.support.text import printable, read_bytes
from receiver.surveying.files import starts_with_format
from receiver.surveying.model import Seconds, Size, Small

log = logging.getLogger("eotd")

FORMAT, VERSION, ENDING = "eotd drive", 1, ".drive"


class _Head(msgspec.Struct, kw_only=True):
    format: str
    version: int
    signal: str
    carrier_hz: Size | None
    log: str | None  # the file with its places, unless they came from gpsd
    offset_s: Seconds | None  # as stated


class _Line(msgspec.Struct, omit_defaults=True):
    time_s: Seconds
    unix_s: Seconds | None
    # Each is a name, a time, its sigma and an SNR.
    arrivals: Annotated[list[tuple[str, Small, Size | None, Small | None]], Meta(max_length=limits.MAX_STATIONS_IN_USE)]
    fixes: list[tuple[Seconds, float, float]] = []  # those that gpsd has given since the last line
    clock_ahead_s: Seconds = 0.0  # of GNSS time


@dataclass(frozen=True, slots=True)
class Unfinished:
    frames: list[Epoch]
    signal: str
    carrier_hz: float | None
    gnss: Fixes | Path | None
    offset_s: float | None


class Journal:
    """Its file lies beside the survey from the first frame on, and is locked until closed."""

    def __init__(self, survey: Path, gnss: Gnss) -> None:
        self._survey, self._gnss = survey, gnss
        self.path: Path | None = None
        self._file: FileIO | None = None
        self._fixes_kept, self._failing = 0, False

    def add(self, frame: Epoch, signal: str, carrier_hz: float | None) -> None:
        """A full disk does not end the drive, which is in memory too."""
        gnss, fixes = self._gnss, self._gnss.heard_after(self._fixes_kept)
        arrivals = [(a.station_id, a.toa_s, a.own_sigma_s or a.sigma_s, a.snr_db) for a in frame.observables]
        line = _Line(frame.time_s, frame.unix_s, arrivals, fixes, gnss.clock_ahead_s(frame.unix_s))
        try:
            storage.write_all(self._file or self._open(signal, carrier_hz), b"\n" + _encoded(line))
            self._fixes_kept, self._failing = self._fixes_kept + len(fixes), False
        except (OSError, InputError) as error:
            if not self._failing:
                log.warning(Message("the drive cannot be kept on disk as it goes: ", error))
            self._failing = True

    def _open(self, signal: str, carrier_hz: float | None) -> FileIO:
        gnss, path = self._gnss, storage.unused_name(self._survey, ENDING)
        name = None if gnss.live else printable(str(Path(gnss.name).resolve()))  # JSON holds only Unicode
        head = _Head(
            format=FORMAT,
            version=VERSION,
            signal=signal,
            carrier_hz=carrier_hz,
            log=name,
            offset_s=gnss.stated_offset_s,
        )
        file = storage.create_like(path, self._survey)
        try:
            locks.try_lock(file.fileno())
            storage.write_all(file, _encoded(head))
        except OSError:
            file.close()
            path.unlink()
            raise
        self.path, self._file = path, file
        return file

    def close(self) -> None:
        if self._file:
            self._file.close()


def _encoded(value: _Head | _Line) -> bytes:
    return msgspec.json.encode(value, enc_hook=float)  # for NumPy's numbers


def is_journal(path: Path) -> bool:
    return starts_with_format(path, FORMAT)


def is_in_use(path: Path) -> bool:
    with path.open("rb") as file:
        return not locks.try_lock(file.fileno())


def left_beside(survey: Path) -> list[Path]:
    """The drives that were meant for that survey, and never got into it."""
    paths = sorted(survey.parent.glob(f"{glob.escape(survey.name)}{ENDING}*"))
    return [path for path in paths if path.is_file() and is_journal(path) and not is_in_use(path)]


def read_journal(path: Path) -> Unfinished:
    return parse_journal(read_bytes(path, limits.MAX_SURVEY_BYTES), str(path))


def parse_journal(data: bytes, name: str) -> Unfinished:
    first, *rest = data.split(b"\n")
    try:
        head = msgspec.json.decode(first, type=_Head)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"{name} is a drive whose first line is spoilt: {error}") from error
    if (head.format, head.version) != (FORMAT, VERSION) or head.signal not in SIGNALS:
        raise InputError(f"{name} is a drive of a version or a signal that this eotd does not know: upgrade")
    lines, decoder, rest = [], msgspec.json.Decoder(_Line), [text for text in rest if text.strip()]
    for text in rest:
        try:
            lines.append(decoder.decode(text))
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            continue
    if not lines:
        raise InputError(f"{name} holds no whole frame")
    if len(lines) < len(rest):
        log.warning("%s: %d spoilt frame(s) left out", name, len(rest) - len(lines))
    ahead_s = lines[-1].clock_ahead_s
    frames = [
        Epoch(line.time_s, line.unix_s and line.unix_s - ahead_s, [Observable(*row) for row in line.arrivals])
        for line in lines
    ]
    fixes = Fixes.of(name, (fix for line in lines for fix in line.fixes), True)
    logged = Path(head.log) if head.log else None
    return Unfinished(frames, head.signal, head.carrier_hz, fixes if len(fixes.times_s) else logged, head.offset_s)
