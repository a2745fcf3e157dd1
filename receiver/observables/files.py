"""An observables file of either form: the whole one, or the flat table."""

import os
from collections.abc import Iterator
from pathlib import Path

from receiver.observables.epoch import Epoch
from receiver.observables.flat import is_flat, read_flat
from receiver.observables.lines import has_head, read_epochs
from receiver.support.progress import Progress, no_progress


def observables_file(source: object) -> Path | None:
    """The source's path, if by its content it is an observables file."""
    if not (isinstance(source, str | os.PathLike) and os.path.isfile(source)):  # noqa: PTH113
        return None
    return path if has_head(path := Path(source)) or is_flat(path) else None


def read_observed(path: Path, encoding: str | None = None, progress: Progress = no_progress) -> Iterator[Epoch]:
    if has_head(path):
        yield from read_epochs(path, progress)
        return
    epochs = list(read_flat(path, encoding))
    for done, epoch in enumerate(epochs):
        progress(done / len(epochs))
        yield epoch


def fixes_beside(table: Path) -> Path:
    """A flat table has no room for GNSS fixes, so they lie beside it, in an observables file with no epochs."""
    return table.with_suffix(".gnss.jsonl")
