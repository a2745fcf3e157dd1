"""The files that belong to one recording."""

import re
from pathlib import Path

STATIONS, TRUTH = ".stations.csv", ".truth.csv"
_OWN_SUFFIX = re.compile(r"\.(sigmf(-meta|-data|\.gz|\.xz|\.zip)?|stations\.csv|truth\.csv)$", re.IGNORECASE)


def base_path(path: Path) -> Path:
    """NAME, from any of a recording's file names."""
    stem = _OWN_SUFFIX.sub("", path.name)
    return path.parent / (stem if stem != path.name else path.stem)


def sidecar(path: Path, suffix: str) -> Path:
    return Path(f"{base_path(path)}{suffix}")


def main_file(path: Path) -> Path:
    """The file that describes the recording to which `path` belongs."""
    candidates = [sidecar(path, ".sigmf-meta")]
    if not path.is_file():
        candidates = [Path(f"{path}.sigmf-meta"), Path(f"{path}.sigmf")]
        candidates += [sidecar(path, ".sigmf-meta")] if path.suffix in (".sigmf", ".sigmf-data") else []
    elif not path.name.endswith((".sigmf-data", STATIONS, TRUTH)):
        # A non-conforming dataset keeps its own extension, and its metadata name it.
        candidates = [meta for meta in candidates if meta.is_file() and _names(meta, path)]
    return next((candidate for candidate in candidates if candidate.is_file()), path)


def _names(meta: Path, dataset: Path) -> bool:
    with meta.open("rb") as file:
        return f'"{dataset.name}"'.encode(errors="replace") in file.read(2**20)
