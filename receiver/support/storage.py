"""Writing files so that nothing is overwritten by surprise and nothing written is lost."""

import os
from collections.abc import Iterable
from io import FileIO
from pathlib import Path

from receiver.errors import InputError


def check_writable(paths: Iterable[Path], force: bool) -> None:
    for path in paths:
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if path.exists() and not force:
            raise InputError(f"{path} exists: choose another name, or give --force to overwrite it")


def create(path: Path, force: bool) -> FileIO:
    """Unbuffered, so that whatever has been written survives the process."""
    check_writable([path], force)
    try:
        return path.open("wb" if force else "xb", buffering=0)
    except (PermissionError, FileExistsError) as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error


def write_all(file: FileIO, data: bytes | memoryview) -> None:
    remaining = memoryview(data)
    try:
        while remaining:
            remaining = remaining[file.write(remaining) or 0 :]
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(file.name)) from error


def write_text(path: Path, text: str, force: bool) -> None:
    write_bytes(path, text.encode(), force)


def write_bytes(path: Path, data: bytes, force: bool) -> None:
    """Replaces the file in one step, so a failure leaves the old one whole."""
    check_writable([path], force)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with create(draft, force=True) as file:
            write_all(file, data)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


class GrowingFile:
    """A text file that is complete after every write: a settled part, then a tail that may be replaced.

    Its format must allow newlines at the end, which serve as padding.
    """

    def __init__(self, path: Path, force: bool) -> None:
        self._file = create(path, force)
        self._settled_bytes = 0

    def write(self, settled: str, tail: str) -> None:
        added = settled.encode()
        data = added + tail.encode()
        room = self._file.seek(0, os.SEEK_END) - self._settled_bytes
        try:
            # Claim the space first: a full disk then fails here, with the old tail still whole.
            write_all(self._file, b"\n" * (len(data) - room))
        except OSError:
            self._file.truncate(self._settled_bytes + room)
            raise
        self._file.seek(self._settled_bytes)
        write_all(self._file, data.ljust(room, b"\n"))
        if room > len(data):
            self._file.truncate(self._settled_bytes + len(data))
        self._settled_bytes += len(added)

    def close(self) -> None:
        self._file.close()
