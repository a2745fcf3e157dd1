"""Reading text files however they were saved, and showing names from them safely."""

import codecs
import gzip
import re
import unicodedata
import zlib
from dataclasses import dataclass
from io import BufferedReader
from pathlib import Path

from receiver.errors import InputError
from receiver.message import Option

_HEAD_BYTES = 200
_GZIP_MAGIC = b"\x1f\x8b"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True, slots=True)
class Text:
    name: str
    content: str
    guessed_code_page: bool = False  # read as Windows-1252 for want of any evidence


def unzipped(file: BufferedReader) -> BufferedReader | gzip.GzipFile:
    """Told by its content, since a download may be unpacked and keep its name."""
    return gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP_MAGIC) else file


def starts_with_format(path: Path, name: str) -> bool:
    """Whether the file is JSON that names this format at its start."""
    try:
        with path.open("rb") as file:
            return f'"{name}"'.encode() in unzipped(file).read(_HEAD_BYTES)
    except Exception:  # whatever it is, its own reader will say what is wrong
        return False


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = unzipped(file).read(limit_bytes + 1)
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise unreadable(path, error) from error
    if len(data) > limit_bytes:
        raise InputError(f"{path} is larger than the limit of {limit_bytes // 2**20} MiB for such a file")
    return data


def unreadable(path: Path, error: Exception) -> InputError:
    if isinstance(error, FileNotFoundError):
        return InputError(f"{path}: no such file")
    return InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}")


def wide_codec(data: bytes) -> str | None:
    """The Unicode form that a byte order mark shows, or that zero bytes do."""
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    even_nuls, odd_nuls = data[:400:2].count(0), data[1:400:2].count(0)
    if marked is None and max(even_nuls, odd_nuls) > len(data[:400]) / 8:
        return "utf-16-le" if odd_nuls > even_nuls else "utf-16-be"
    return marked


def decode(data: bytes, name: str, encoding: str | None = None) -> Text:
    marked = wide_codec(data)
    guessed = False
    try:
        content = data.decode(marked or "utf-8")
    except UnicodeError as error:
        if marked:
            raise InputError(f"{name} is not readable text: {error}") from error
        content = data.decode("utf-8", "replace")
        spoilt = content.count("\ufffd")
        # Other code pages seldom form valid UTF-8 by chance, so a few bad bytes among good ones are strays.
        guessed = encoding is None and len(content) - len(content.encode("ascii", "ignore")) - spoilt < 2 * spoilt
        try:
            content = data.decode(encoding) if encoding else data.decode("cp1252", "replace") if guessed else content
        except (UnicodeError, LookupError) as error:
            raise InputError(f"{name} cannot be read with ", Option("--encoding"), f" {encoding}: {error}") from error
    return Text(name, re.sub(r"\r+\n?", "\n", content.lstrip("\ufeff").rstrip("\x1a\x00")), guessed)


def read_text(path: Path, limit_bytes: int, encoding: str | None = None) -> Text:
    return decode(read_bytes(path, limit_bytes), str(path), encoding)


def printable(text: str) -> str:
    """Without the control characters by which a name could command a terminal."""
    return "".join(
        "?" if unicodedata.category(char) in ("Cc", "Cs") or unicodedata.bidirectional(char) in ("RLO", "LRO") else char
        for char in text
    )
