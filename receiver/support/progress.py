"""A progress bar on standard error, when that is a terminal; or lines there, when a window is watching."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from receiver.support.program import WATCHED_VARIABLE
from receiver.support.text import printable

_Item = TypeVar("_Item")
Progress = Callable[[float], None]  # takes the share done
PROGRESS_MARK = "progress: "


def counted(items: Iterable[_Item], share_each: float, progress: Progress) -> Iterator[_Item]:
    """Progress is told once an item has been taken, so that a Ctrl-C in it loses none."""
    for done, item in enumerate(items, 1):
        yield item
        progress(done * share_each)


def no_progress(share: float) -> None:
    pass


def _lines() -> Progress:
    told = -1

    def tell(share: float) -> None:
        nonlocal told
        if told != (told := round(100 * share)):
            print(f"{PROGRESS_MARK}{told}", file=sys.stderr, flush=True)

    return tell


@contextmanager
def progress_bar(label: str, wanted: bool = True) -> Iterator[Progress]:
    if wanted and WATCHED_VARIABLE in os.environ:
        yield _lines()
        return
    if not wanted or not sys.stderr.isatty():
        yield no_progress
        return
    from rich import progress as rich
    from rich.console import Console

    columns = (
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(),
        rich.TaskProgressColumn(),
        rich.TimeRemainingColumn(),
    )
    with rich.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False, refresh_per_second=5
    ) as bar:
        task = bar.add_task(printable(label), total=1.0)
        yield lambda share: bar.update(task, completed=share)
