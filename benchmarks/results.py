"""Remakes the accuracy tables of docs/results.md: `python -m benchmarks.results DATA [--cache DIR] [--write]`."""

import argparse
import logging
import re
import subprocess
import sys
from itertools import islice
from pathlib import Path

from benchmarks.result_rows import TABLES, Result, Row, Table
from receiver.errors import InputError
from receiver.support import storage
from receiver.support.progress import progress_bar
from transmitter_sim.evaluation.executors import run_trials

PAGE = Path(__file__).resolve().parents[1] / "docs/results.md"
# The benchmarks behind the page's other figures that do not depend on the computer's speed. They print their own.
OTHERS = [
    *(("cuts", signal) for signal in ("gold127", "umts", "lte")),
    ("wrong_arrivals",),
    ("false_fixes", "gold127", "16200"),
    *(("false_fixes", signal, "42000", "0.01") for signal in ("umts", "lte")),
    ("recordings", "$D"),
    ("detection", "$D"),
    ("observables",),
]


def chosen_rows(names: list[str]) -> list[tuple[Table, Row]]:
    """A name is a table's or a row's. With none, every row."""
    known = [name for table in TABLES for name in (table.name, *(row.name for row in table.rows))]
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"there is no table or row {unknown[0]!r}: choose from {', '.join(known)}")
    return [(table, row) for table in TABLES for row in table.rows if not names or {table.name, row.name} & set(names)]


def line_of(cells: list[str]) -> str:
    return "|" + "|".join(f" {cell} " if cell else " " for cell in cells) + "|"


def head_of(table: Table) -> list[str]:
    return [line_of([table.first_heading, *table.columns]), "|---" * (1 + len(table.columns)) + "|"]


def measured_lines(table: Table, rows: list[Row], data: Path, cache: Path | None, jobs: int | None) -> dict[str, str]:
    """By the row's name."""
    cases = [row.case(data, cache) for row in rows]
    with progress_bar(table.name) as progress:
        runs = iter(run_trials([trial for case in cases for trial in case.trials], None, jobs, progress))
    lines = {}
    for row, case in zip(rows, cases, strict=True):
        result = Result.of(row, list(islice(runs, len(case.trials))))
        cells = ("" if heading in row.blank else cell(result) for heading, cell in table.columns.items())
        lines[row.name] = line_of([row.label, *cells])
    return lines


def _between_markers(page: str, table: Table) -> re.Match[str]:
    found = re.search(rf"<!-- table {table.name} -->\n\n(.*?)\n*\n<!-- end -->", page, re.DOTALL)
    if found is None:
        raise InputError(f"the page has no markers for the table {table.name}")
    return found


def with_lines(page: str, table: Table, lines: dict[str, str]) -> str:
    """A row that was not measured keeps the line that it has."""
    found = _between_markers(page, table)
    old = found[1].splitlines()
    if old[:2] != head_of(table) and len(lines) < len(table.rows):
        raise InputError(f"the columns of the table {table.name} have changed, so measure all of it")
    kept = {row.name: line for row in table.rows for line in old[2:] if line.startswith(f"| {row.label} |")} | lines
    text = "\n".join([*head_of(table), *(kept[row.name] for row in table.rows if row.name in kept)])
    return page[: found.start(1)] + text + page[found.end(1) :]


def main(words: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.results", description=__doc__.partition(":")[0])
    parser.add_argument("data", type=Path, help="the folder of third-party data")
    parser.add_argument("--cache", type=Path, metavar="DIR", help="keep the observables here, and use those kept")
    parser.add_argument("--only", action="append", default=[], metavar="NAME", help="a table or a row; repeatable")
    parser.add_argument("--write", action="store_true", help="put each table into the page as it is finished")
    parser.add_argument("--page", type=Path, default=PAGE, metavar="FILE", help="by default docs/results.md")
    parser.add_argument("--jobs", type=int, metavar="N", help="processes; by default one a core")
    parser.add_argument("--others", action="store_true", help="then run the other benchmarks, which only print")
    given = parser.parse_args(words)
    chosen, data = chosen_rows(given.only), given.data.resolve()
    for table in TABLES:
        if rows := [row for holder, row in chosen if holder is table]:
            lines = measured_lines(table, rows, data, given.cache, given.jobs)
            print("\n".join([table.name, *head_of(table), *lines.values(), ""]), flush=True)
            if given.write:
                storage.write_text(given.page, with_lines(given.page.read_text("utf-8"), table, lines), force=True)
    for name, *arguments in OTHERS if given.others else ():
        print(name, *arguments, flush=True)
        arguments = [word.replace("$D", str(data)) for word in arguments]
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *arguments], check=True)


if __name__ == "__main__":
    logging.getLogger("eotd").setLevel(logging.ERROR)
    try:
        main(sys.argv[1:])
    except InputError as error:
        sys.exit(f"error: {error}")
