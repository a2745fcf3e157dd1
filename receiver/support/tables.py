"""Delimited tables as people and spreadsheets save them."""

import contextlib
import csv
import io
import logging
import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from receiver.errors import InputError
from receiver.message import Message, Option, as_in
from receiver.support.text import Text

log = logging.getLogger("eotd")

Aliases = Mapping[str, Sequence[str]]
_HEADER_WITHIN_LINES = 100
_MOST_QUOTED_LINES = 20
_FORMULA_STARTS = ("=", "+", "-", "@")
_EMPTY = {"", "-", "na", "n/a", "#n/a", "null", "none"}
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_PART = r"([0-9]{1,3}(?:\.[0-9]*)?)"
_ANGLE = re.compile(
    rf"([NSEW]?) *([-+]?){_PART}(?:[\u00b0\u00ba\u02daD: ] *(?:{_PART}"
    rf"(?:['\u2032\u2019\u00b4M: ] *(?:{_PART} *['\"\u2033\u201d\u2019]*)?)?)?)? *([NSEW]?)"
)
_EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,500: one and a half, or fifteen hundred


@dataclass(frozen=True, slots=True)
class Row:
    table: "Table"
    line: int
    cells: dict[str, str]

    def error(self, *cause: object, option: str | None = None) -> InputError:
        return InputError(f"{self.table.name}, line {self.line}: ", *cause, option=option)

    def name(self, column: str) -> str:
        value = unicodedata.normalize("NFC", self.cells.get(column, ""))
        if not value:
            raise self.error(f"{column} is empty")
        if self.table.guessed_code_page and not value.isascii():
            # Western names hold a few accents among plain letters; other scripts hold none of the latter.
            if re.search(r"[^\x00-\x7f]{3}|\ufffd", value) or not re.search("[A-Za-z]", value):
                raise self.error(
                    f"the name {value!r} is in an unknown code page: save the file as UTF-8, or name the code page",
                    as_in("--encoding", "cp1251"),
                    option="encoding",
                )
            self.table.warn_of_code_page(value)
        return value[1:] if value[0] == "'" and value[1:].startswith(_FORMULA_STARTS) else value

    def is_blank(self, column: str) -> bool:
        return self.cells.get(column, "").lower() in _EMPTY

    def optional(self, column: str) -> float | None:
        return None if self.is_blank(column) else float(self.digits(column))

    def digits(self, column: str) -> str:
        """A number that is not blank, as Python writes it, with none of its digits lost."""
        cell = self.cells[column]
        text, mark = _bare_number(cell), self.table.decimal_mark
        if mark is None and _EITHER_MARK.fullmatch(text) and "," in text:
            raise self.error(f"{column} {cell!r} is ambiguous: is the comma a decimal mark? Write it with a point")
        if mark is None and _EITHER_MARK.fullmatch(text) and column.endswith("_m"):
            self.table.warn_of_point(self.error(f"{column} {cell!r} is read as {float(text):g} m"))
        grouping = "." if mark == "," else ","
        if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{grouping}\d{{3}})+(\{mark or '.'}\d*)?", text):
            text = text.replace(grouping, "")
        text = text.replace(",", ".")
        if not _PLAIN_NUMBER.fullmatch(text) or not math.isfinite(float(text)):
            raise self.error(f"{column} {cell!r} is not a number")
        return text

    def degrees(self, column: str, hemispheres: str) -> float:
        """Decimal, or with minutes and seconds. `hemispheres` is NS or EW."""
        cell, limit = self.cells.get(column, ""), 90 if hemispheres == "NS" else 180
        text = cell.upper().replace("\u2212", "-").replace(",", ".")
        if self.is_blank(column) or not (found := _ANGLE.fullmatch(text)) or not (found[1] or found[4] or found[6]):
            return self.number(column, limit)
        side, parts = found[1] + found[6], [float(part or 0) for part in found.group(3, 4, 5)]
        value = parts[0] + parts[1] / 60 + parts[2] / 3600
        whole = all(part % 1 == 0 for part, finer in zip(parts, found.group(4, 5), strict=False) if finer)
        if side not in ("", *hemispheres) or (side and found[2]) or not whole or max(parts[1:]) >= 60 or value > limit:
            raise self.error(f"{column} {cell!r} is not an angle such as 48.137 or 48\u00b008'13.2\"{hemispheres[0]}")
        return -value if found[2] == "-" or side == hemispheres[1] else value

    def number(self, column: str, limit: float = math.inf) -> float:
        value = self.optional(column)
        if value is None:
            raise self.error(f"{column} has no value ({self.cells.get(column, '')!r})")
        if abs(value) > limit:
            raise self.error(f"{column} {self.cells[column]!r} is outside -{limit:g} to {limit:g}")
        return value

    def number_or(self, column: str, default: float, limit: float) -> float:
        return default if self.optional(column) is None else self.number(column, limit)


class Table:
    """The rows under the first line that names one of the `layouts` of columns."""

    def __init__(
        self,
        text: Text,
        aliases: Aliases,
        layouts: Sequence[Sequence[str]],
        names: str = "",
        wanted: str = "",
        faults: list[InputError] | None = None,
        optional: Collection[str] = (),
        texts: Collection[str] = (),
    ) -> None:
        """`aliases` gives each column's other spellings; `names` is the column that holds text, as do any `texts`.

        `wanted` puts the layouts in words. Given `faults`, a line that is spoilt is noted there, and costs no other.
        An `optional` column is passed over if it is there twice, or in another unit.
        """
        self._wanted, self._faults = wanted or " or ".join(",".join(layout) for layout in layouts), faults
        self.name = text.name
        self.guessed_code_page = text.guessed_code_page
        self._content = text.content
        self._warned: set[str] = set()
        spellings = {heading_key(alias): column for column, others in aliases.items() for alias in (column, *others)}
        self._delimiter, self._header_line, header = self._find_header(spellings, layouts)
        self._width = len(header)
        self.columns: dict[str, int] = {}
        for column in aliases:
            # The proper name wins over an alias, so that `id` and `name` may stand side by side.
            for spelling in (column, *aliases[column]):
                places = [place for place, cell in enumerate(header) if heading_key(cell) == heading_key(spelling)]
                if len(places) > 1 and column not in optional:
                    raise InputError(f"{self.name}, line {self._header_line}: two columns are called {spelling}")
                if len(places) == 1:
                    self.columns.setdefault(column, places[0])
        for cell in header:
            # Read as an extra column, rtd_us would leave every RTD at zero without a word.
            unit = re.fullmatch(r"(.+?)(ns|us|\u03bcs|ms|km|cm|mm|ft)", heading_key(cell))
            if (
                unit
                and heading_key(cell) not in spellings
                and spellings.get(unit[1]) not in (None, names, *self.columns, *optional)
            ):
                raise InputError(f"{self.name}, line {self._header_line}: convert {cell!r} to {spellings[unit[1]]}")
        self.decimal_mark = self._find_decimal_mark({names, *texts})
        if faults:
            faults.clear()  # they are met again when the rows are read

    def __iter__(self) -> Iterator[Row]:
        for line, cells in self._records(self._delimiter):
            if line <= self._header_line or not any(cells):
                continue
            if cells[0].startswith(("#", "```")) and (not any(cells[1:]) or cells[0].startswith("# ")):
                continue
            row = Row(self, line, {name: cells[at] for name, at in self.columns.items() if at < len(cells)})
            if any(cells[self._width :]):
                self._note(
                    row.error(f"{len(cells)} values under {self._width} headings: {self._delimiter.join(cells)!r}")
                )
            else:
                yield row

    def _note(self, fault: InputError) -> None:
        if self._faults is None:
            raise fault
        self._faults.append(fault)

    def warn_of_code_page(self, example: str) -> None:
        self._warn_once(
            "code page",
            Message(
                f"{self.name} is not UTF-8: read as Windows-1252, giving {example!r} (see ", Option("--encoding"), ")"
            ),
        )

    def warn_of_point(self, reading: InputError) -> None:
        """Spreadsheets that split by semicolons group thousands by points."""
        if self._delimiter == ";":
            self._warn_once("point", Message(reading, "; if the point groups thousands, save the file without it"))

    def _warn_once(self, topic: str, message: Message) -> None:
        if topic not in self._warned:
            log.warning(message)
            self._warned.add(topic)

    def _records(self, delimiter: str) -> Iterator[tuple[int, list[str]]]:
        lines = io.StringIO(self._content)
        parts: Iterable[tuple[int, Iterable[str]]] = [(0, lines)] if self._faults is None else _apart(lines, delimiter)
        for before, part in parts:
            reader = csv.reader(part, delimiter=delimiter, skipinitialspace=True)
            try:
                for cells in reader:
                    yield before + reader.line_num, [cell.strip().strip("\u200b\ufeff") for cell in cells]
            except csv.Error as error:
                self._note(InputError(f"{self.name}, line {before + reader.line_num}: {error}"))

    def _find_header(self, spellings: dict[str, str], layouts: Sequence[Sequence[str]]) -> tuple[str, int, list[str]]:
        closest: tuple[int, str] = (0, "is empty" if not self._content.strip() else "has no header line")
        for delimiter in ",;\t| ":
            for line, cells in islice(self._records(delimiter), _HEADER_WITHIN_LINES):
                found = {spellings.get(heading_key(cell)) for cell in cells}
                for layout in layouts:
                    missing = [column for column in layout if column not in found]
                    if not missing:
                        return delimiter, line, cells
                    if len(layout) - len(missing) > closest[0]:
                        closest = (len(layout) - len(missing), f"has no column {missing[0]} on line {line}")
        raise InputError(f"{self.name} {closest[1]}: it needs the columns {self._wanted}")

    def _find_decimal_mark(self, texts: Collection[str]) -> str | None:
        for row in self:
            for column, cell in row.cells.items():
                text = _bare_number(cell)
                marks = re.findall("[.,]", text)
                if column in texts or not marks or _EITHER_MARK.fullmatch(text):
                    continue
                if re.fullmatch(r"[-+\d.,eE]+", text) and marks.count(marks[-1]) == 1:
                    return str(marks[-1])
        return "," if self._delimiter == ";" and "," in self._content else None


def _apart(text: io.StringIO, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The lines of each record, and how many came before. A stray quotation mark swallows none that follow it."""
    before = 0
    while line := text.readline():
        lines = [line]
        if line.count('"') % 2:
            place, ahead = text.tell(), [line, *islice(text, _MOST_QUOTED_LINES)]
            reader = csv.reader(ahead, delimiter=delimiter, skipinitialspace=True, strict=True)
            with contextlib.suppress(csv.Error):
                next(reader)
                lines = ahead[: reader.line_num]
            text.seek(place + sum(map(len, lines[1:])))
        yield before, lines
        before += len(lines)


def heading_key(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.casefold())


def _bare_number(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2013", "-").lstrip("'").rstrip("°")
    return re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(\D|$))", "", text)


def format_table(header: Sequence[str], rows: Iterable[Sequence[str | float | None]]) -> str:
    """CSV in which a spreadsheet takes no name for a formula."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(header)
    for row in rows:
        writer.writerow(
            f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell for cell in row
        )
    return out.getvalue()
