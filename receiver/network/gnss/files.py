"""GNSS logs of every kind, told apart by what they hold."""

import io
import re
import zipfile
import zlib
from pathlib import Path

from receiver.errors import InputError
from receiver.network.gnss.fixes import Fixes
from receiver.network.gnss.gpsd import logged_rows
from receiver.network.gnss.markup import markup_fixes
from receiver.network.gnss.nmea import SENTENCE, nmea_fixes
from receiver.network.gnss.table import logger_table, table_fixes
from receiver.support import limits
from receiver.support.text import Text, decode, read_bytes

_ZIP_MAGIC = b"PK\x03\x04"
_ZIPPED = (".kml", ".gpx", ".tcx")
_UBX_MESSAGE = re.compile(rb"\xb5\x62[\x01\x02\x05\x0a\x0d]")  # its two sync bytes, then one of the usual classes
_MARKUP = re.compile(r"\s*+<|.{0,1000}?<(?:\?xml|gpx|kml)\b", re.DOTALL)
_POINT = re.compile(r"</(?:[\w.-]++:)?+(?:trkpt|trackpoint|coord|placemark)>", re.IGNORECASE)
_GPSD = re.compile(rb'"class": ?"TPV"')


def read_log(path: Path, encoding: str | None = None) -> Fixes:
    return parse_log(read_bytes(path, limits.MAX_TABLE_BYTES), str(path), encoding)


def parse_log(data: bytes, name: str, encoding: str | None = None) -> Fixes:
    fixes = _fixes(data, name, encoding)
    if len(fixes.times_s) < 2:
        raise InputError(f"{name} holds {len(fixes.times_s)} position(s) with a time; a GNSS log needs at least two")
    return fixes


def _fixes(data: bytes, name: str, encoding: str | None) -> Fixes:
    if data.startswith(_ZIP_MAGIC):
        return markup_fixes(Text(name, "\n".join(decode(part, name, encoding).content for part in _parts(data, name))))
    if data[8:12] == b".FIT":
        raise InputError(f"{name} is a FIT file. Convert it: gpsbabel -i garmin_fit -f LOG.fit -o gpx -F LOG.gpx")
    if _UBX_MESSAGE.search(data) and b"\0" in data:
        if len((fixes := nmea_fixes(data, name)).times_s):
            return fixes
        raise InputError(f"{name} is u-blox's UBX, with no fix in NMEA. Convert it: gpsdecode < LOG.ubx > LOG.json")
    # Where NMEA shows in the bytes they are not wide text, though a receiver's binary messages may make them look so.
    text = Text(name, data.decode("latin-1").replace("\r", "\n")) if SENTENCE.search(data) else None
    if text is None:
        text = decode(data, name, encoding)
        is_markup = _MARKUP.match(text.content)
    else:  # a receiver's own replies may start with <
        is_markup = _POINT.search(text.content)
    if is_markup:
        return markup_fixes(text)
    if fix_rows := logger_table(text):
        return table_fixes(fix_rows)
    plain = text.content.encode("ascii", "replace")
    if b'"TPV"' in plain and (rows := logged_rows(plain.splitlines(), name)):
        return Fixes.of(name, rows, True)
    if SENTENCE.search(plain):
        return nmea_fixes(plain, name)
    return Fixes.of(name, [], True) if _GPSD.search(plain) else table_fixes(text)


def _is_log(member: str) -> bool:
    """macOS packs each file's attributes beside it, as ._NAME."""
    return member.lower().endswith(_ZIPPED) and not member.rpartition("/")[2].startswith("._")


def _parts(data: bytes, name: str) -> list[bytes]:
    """The documents in a KMZ, or in any other zip file."""
    parts, left = [], limits.MAX_TABLE_BYTES
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [member for member in archive.infolist() if _is_log(member.filename)]
            # The library sets no bound on what one read of another method may unpack to.
            plain = all(member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members)
            for member in members if plain and len(members) <= limits.MAX_ZIPPED_LOGS else ():
                with archive.open(member) as file:
                    parts.append(file.read(left + 1))
                if (left := left - len(parts[-1])) < 0:
                    break
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, OverflowError, RuntimeError, ValueError) as error:
        raise InputError(f"{name} is a spoilt or locked zip file: {error}") from error
    if left < 0:
        raise InputError(f"{name} unpacks to more than the limit of {limits.MAX_TABLE_BYTES // 2**20} MiB")
    if not members:
        raise InputError(f"{name} is a zip file with no KML, GPX or TCX in it: unpack it, or save a workbook as CSV")
    if not parts:
        raise InputError(f"{name} holds over {limits.MAX_ZIPPED_LOGS} logs, or is not packed by deflate: unpack it")
    return parts
