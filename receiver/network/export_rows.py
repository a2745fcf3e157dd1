"""Streaming the rows of an OpenCellID export, however it has been saved since."""

import csv
import io
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from receiver.errors import InputError
from receiver.support.progress import Progress
from receiver.support.tables import heading_key
from receiver.support.text import unreadable, unzipped, wide_codec

_COLUMNS = {
    "radio": (),
    "mcc": (),
    "net": ("mnc",),
    "area": ("lac", "tac"),
    "cell": ("cid", "cellid"),
    "unit": ("psc", "pci"),
    "lon": ("longitude",),
    "lat": ("latitude",),
    "range": (),
    "samples": (),
    "changeable": (),
}
_NEEDED = {"radio", "mcc", "net", "area", "cell", "lon", "lat"}
_BARE_ROW = re.compile(r'"?(GSM|UMTS|LTE|CDMA|NR)"?([,;\t])"?\d+"?\2"?\d+"?\2', re.IGNORECASE)
_HEAD_BYTES, _PIECE_CHARACTERS, _LONGEST_LINE = 2**14, 2**22, 4096


@dataclass(frozen=True, slots=True)
class _Form:
    codec: str
    delimiter: str
    columns: dict[str, int]


def _form(path: Path) -> _Form | None:
    try:
        with path.open("rb") as raw:
            head = unzipped(raw).read(_HEAD_BYTES)
    except (OSError, EOFError, zlib.error) as error:
        raise unreadable(path, error) from error
    codec = wide_codec(head) or "utf-8"
    spellings = {spelling: name for name, others in _COLUMNS.items() for spelling in (name, *others)}
    for number, line in enumerate(head.decode(codec, "replace").lstrip("\ufeff").splitlines()[:100]):
        if not number and (bare := _BARE_ROW.match(line)):
            return _Form(codec, bare[2], {name: at for at, name in enumerate(_COLUMNS)})
        for delimiter in ",;\t| ":
            keys = [heading_key(cell) for cell in line.split(delimiter) if cell or delimiter != " "]
            columns = {spellings[key]: at for at, key in enumerate(keys) if key in spellings}
            if columns.keys() >= _NEEDED and "code" not in keys:  # with that, it has been made into a station list
                return _Form(codec, delimiter, columns)
    return None


def is_export(path: Path) -> bool:
    return path.is_file() and _form(path) is not None


def export_rows(path: Path, progress: Progress) -> Iterator[dict[str, str]]:
    """Those of UMTS and LTE cells, by the columns' proper names."""
    if (form := _form(path)) is None:
        raise InputError(f"{path} is not an OpenCellID export")
    try:
        with path.open("rb") as raw:
            total_bytes = max(path.stat().st_size, 1)
            file = io.TextIOWrapper(unzipped(raw), form.codec, "replace")
            while piece := file.read(_PIECE_CHARACTERS) + file.readline(_LONGEST_LINE):
                progress(raw.tell() / total_bytes)
                lines = (line for line in piece.upper().lstrip("\ufeff").split("\n") if "UMTS" in line or "LTE" in line)
                for line in lines:
                    plain = '"' not in line and form.delimiter != " "
                    cells = line.split(form.delimiter) if plain else _quoted(line, form.delimiter)
                    row = {name: cells[at] for name, at in form.columns.items() if at < len(cells)}
                    if any(radio in row.get("radio", "") for radio in ("UMTS", "LTE")):
                        yield row
    except (OSError, EOFError, UnicodeError, zlib.error) as error:
        raise unreadable(path, error) from error


def _quoted(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line[:_LONGEST_LINE].strip()], delimiter=delimiter, skipinitialspace=True))
