"""Reading SigMF recordings and archives, including those that bend the specification."""

import json
import lzma
import math
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from receiver.errors import InputError
from receiver.iq.datatypes import datatype
from receiver.iq.files.layout import Layout, MissingFactError, Run, file_size
from receiver.message import Option
from receiver.support import limits
from receiver.support.text import Text, decode, read_text
from receiver.support.units import parse_hz, parse_utc_ns

META, DATA = ".sigmf-meta", ".sigmf-data"
GUESS, GAIN = "eotd:index_is_guess", "eotd:gain_db"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
# Extensions that only describe, so that samples read the same without them.
_KNOWN_EXTENSIONS = {"eotd", "antenna", "capture_details", "signal", "spatial", "traceability"}
_MAX_COUNT = 2**62


class _Fields:
    """One JSON object of the metadata, with checked look-ups."""

    def __init__(self, value: object, file_name: str, what: str) -> None:
        if not isinstance(value, dict):
            raise InputError(f"{file_name}: {what} must be a JSON object, not {str(value)[:40]!r}")
        self.values: dict[str, Any] = {key.strip().lower().removeprefix("core:"): item for key, item in value.items()}
        self.file_name = file_name

    def _wrong(self, key: str, wanted: str) -> InputError:
        name = key if ":" in key else f"core:{key}"
        return InputError(f"{self.file_name}: {name} is {str(self.values[key])[:40]!r}, not {wanted}")

    def number(self, key: str) -> float | None:
        value = self.values.get(key)
        if value is None:
            return None
        try:
            number = float(value) if type(value) in (int, float) else parse_hz(str(value))
        except (InputError, OverflowError):
            number = math.nan
        if not math.isfinite(number):
            raise self._wrong(key, "a number")
        return number

    def count(self, key: str, default: int) -> int:
        number = self.number(key)
        if number is None:
            return default
        if not 0 <= number < _MAX_COUNT or number % 1:
            raise self._wrong(key, "a whole number from 0")
        return int(self.values[key] if isinstance(self.values[key], int) else number)

    def text(self, key: str) -> str | None:
        value = self.values.get(key)
        if value is not None and not isinstance(value, str):
            raise self._wrong(key, "text")
        return value

    def objects(self, key: str) -> list["_Fields"]:
        items = self.values.get(key) or []
        return [
            _Fields(item, self.file_name, f"each of {key}") for item in (items if isinstance(items, list) else [items])
        ]


class Metadata:
    def __init__(self, text: Text) -> None:
        self.name = text.name
        try:
            value = json.loads(text.content)
        except json.JSONDecodeError as error:
            near = error.doc[error.pos : error.pos + 20]
            raise InputError(f"{text.name}, line {error.lineno}: not valid JSON: {error.msg} at {near!r}") from error
        except RecursionError as error:
            raise InputError(f"{text.name}: the JSON is nested too deeply") from error
        except ValueError as error:
            raise InputError(f"{text.name}: {error}") from error
        document = _Fields(value, text.name, "the metadata")
        self._global = _Fields(document.values.get("global"), text.name, '"global"')
        self._captures = document.objects("captures") or [_Fields({}, text.name, "")]
        if isinstance(self._global.values.get("extensions"), list):
            for extension in self._global.objects("extensions"):
                name = extension.text("name")
                if extension.values.get("optional") is False and name not in _KNOWN_EXTENSIONS:
                    raise InputError(f"{text.name} requires the SigMF extension {name!r}, which is unknown here")

    def data_name(self, meta_name: str) -> str:
        dataset = self._global.text("dataset")
        if dataset and (set(dataset) & set("/\\\0") or not dataset.isprintable()):
            raise InputError(f"{self.name}: core:dataset {dataset!r} must be a bare file name")
        return dataset or meta_name[: -len(META)] + DATA

    def layout(self, file: IO[bytes], first_byte: int, size_bytes: int, stated_datatype: str | None) -> Layout:
        name = stated_datatype or self._global.text("datatype")
        if name is None:
            raise MissingFactError(f"{self.name} has no core:datatype: give ", Option("--format"))
        try:
            kind = datatype(name)
        except InputError as error:
            raise InputError(f"{self.name}: ", error) from error
        channels = max(self._global.count("num_channels", 1), 1)
        if (self._global.text("datatype") or "").startswith("r") and channels % 2 == 0:
            channels //= 2  # --format has paired the real channels
        end_byte = first_byte + size_bytes - self._global.count("trailing_bytes", 0)
        runs, spare = self._runs(first_byte, end_byte, kind.sample_bytes * channels)
        rate_hz = self._global.number("sample_rate")
        return Layout("SigMF", file, kind, runs, rate_hz, channels, None, spare, self._global.text("eotd:signal"))

    def _runs(self, byte: int, end_byte: int, stride_bytes: int) -> tuple[list[Run], int]:
        starts: list[int] = []
        next_start = 0
        for capture in self._captures:
            starts.append(capture.count("sample_start", next_start))
            next_start = starts[-1] + capture.count("length", 0)  # SigMF 0.0.2 gave lengths, not starts
        captures = sorted(zip(starts, self._captures, strict=True), key=lambda pair: pair[0])
        # Writers disagree on whether sample_start includes core:offset.
        offset = self._global.count("offset", 0)
        included = offset if captures[0][0] >= offset else 0
        if captures[0][0] > included:
            captures.insert(0, (included, _Fields({}, self.name, "")))
        runs: list[Run] = []
        shift, spare = offset - included, 0
        for (start, capture), stop in zip(captures, [*(start for start, _ in captures[1:]), _MAX_COUNT], strict=True):
            byte += capture.count("header_bytes", 0)
            available, rest = divmod(max(end_byte - byte, 0), stride_bytes)
            count = min(stop - start, available)
            index = capture.count("global_index", start + shift)
            shift = index - start
            if count:
                utc_ns = parse_utc_ns(capture.text("datetime") or "")
                stated, guess = "global_index" in capture.values, capture.values.get(GUESS) is True
                centre_hz, gain_db = capture.number("frequency"), capture.number(GAIN)
                runs.append(Run(index, count, byte, centre_hz, utc_ns, stated, guess, gain_db))
                spare = rest if count == available else 0
            byte += (stop - start) * stride_bytes
        return runs, spare


def open_sigmf(meta_path: Path, stated_datatype: str | None) -> Layout:
    metadata = Metadata(read_text(meta_path, limits.MAX_METADATA_BYTES))
    data_path = meta_path.parent / metadata.data_name(meta_path.name)
    if not data_path.is_file():
        raise InputError(f"{meta_path} has no samples: its data file {data_path} is missing")
    file = data_path.open("rb")
    try:
        return metadata.layout(file, 0, file_size(file), stated_datatype)
    except InputError:
        file.close()
        raise


@contextmanager
def _members(path: Path) -> Iterator[tuple[list[str], Callable[[str], IO[bytes] | None], dict[str, tuple[int, int]]]]:
    """An archive's file names, a way to open each, and the place of those stored uncompressed."""
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as zipped:
            yield zipped.namelist(), zipped.open, {}
        return
    plain = path.suffix.lower() == ".sigmf"
    with tarfile.open(path, "r:" if plain else "r:*") as tar:
        files = [member for member in tar if member.isfile()]
        places = {member.name: (member.offset_data, member.size) for member in files if plain and not member.sparse}
        yield [member.name for member in files], tar.extractfile, places


def open_archive(path: Path, stated_datatype: str | None) -> Layout:
    try:
        with _members(path) as (names, open_member, places):
            metas = [name for name in names if name.endswith(META) and not PurePosixPath(name).name.startswith("._")]
            if len(metas) != 1:
                raise InputError(f"{path} holds {len(metas)} recordings {metas[:5]}: unpack it and name one")
            meta = PurePosixPath(metas[0])
            member = open_member(metas[0])
            data = member.read(limits.MAX_METADATA_BYTES + 1) if member else b""
            if len(data) > limits.MAX_METADATA_BYTES:
                raise InputError(f"{path}: {meta} is over the limit of {limits.MAX_METADATA_BYTES // 2**20} MiB")
            metadata = Metadata(decode(data, f"{path}: {meta}"))
            wanted = meta.parent / metadata.data_name(meta.name)
            name = next((name for name in names if PurePosixPath(name) == wanted), None)
            member = open_member(name) if name else None
            if name is None or member is None:
                raise InputError(f"{path} has no samples: its data file {wanted} is missing")
            if name in places:
                return metadata.layout(path.open("rb"), *places[name], stated_datatype)
            spool = tempfile.TemporaryFile()  # noqa: SIM115 - the layout owns it
            shutil.copyfileobj(member, spool)
            return metadata.layout(spool, 0, file_size(spool), stated_datatype)
    except (tarfile.TarError, zipfile.BadZipFile, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{path} is not a readable SigMF archive: {error}") from error
