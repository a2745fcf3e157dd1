"""Writing files so that nothing is overwritten by surprise and nothing written is lost."""

import contextlib
import os
import stat
import sys
from collections.abc import Iterable
from io import FileIO
from itertools import count
from pathlib import Path

from receiver.errors import InputError
from receiver.message import Option, on_command_line


def check_writable(paths: Iterable[Path], force: bool) -> None:
    for path in paths:
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if path.exists() and not force:
            raise InputError(
                f"{path} exists: choose another name",
                on_command_line(", or give ", Option("--force"), " to overwrite it"),
            )


def is_same(one: object, other: object) -> bool:
    """Whether both are paths, and of one file."""
    if not (isinstance(one, str | os.PathLike) and isinstance(other, str | os.PathLike)):
        return False
    one, other = Path(one), Path(other)
    return one.samefile(other) if one.exists() and other.exists() else one.resolve() == other.resolve()


def create(path: Path, force: bool) -> FileIO:
    """Unbuffered, so that whatever has been written survives the process."""
    check_writable([path], force)
    try:
        return path.open("wb" if force else "xb", buffering=0)
    except (PermissionError, FileExistsError) as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error


def create_like(path: Path, model: Path) -> FileIO:
    """A new file that is never open to more people than the model is, if there is one."""
    if not model.exists():
        return create(path, force=False)
    status = model.stat()
    try:
        file = FileIO(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600))
    except (PermissionError, FileExistsError) as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    if sys.platform != "win32":
        for owner in (-1, status.st_uid):
            with contextlib.suppress(OSError):  # only root may give a file away
                os.fchown(file.fileno(), owner, status.st_gid)
        with contextlib.suppress(OSError):  # a memory card has no modes
            os.fchmod(file.fileno(), stat.S_IMODE(status.st_mode))
    return file


def unused_name(path: Path, ending: str) -> Path:
    """Beside that file: NAME.old, then NAME.old2, and so on."""
    names = (path.with_name(f"{path.name}{ending}{number if number > 1 else ''}") for number in count(1))
    return next(name for name in names if not os.path.lexists(name))


def copy_beside(path: Path, ending: str) -> Path:
    copy = unused_name(path, ending)
    with path.open("rb") as original, create_like(copy, path) as file:
        while part := original.read(2**20):
            write_all(file, part)
        os.fsync(file.fileno())
    return copy


def write_all(file: FileIO, data: bytes | memoryview) -> None:
    remaining = memoryview(data)
    try:
        while remaining:
            remaining = remaining[file.write(remaining) or 0 :]
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(file.name)) from error


def append_whole(file: FileIO, data: bytes) -> None:
    """All of it or none, so that a full disk leaves no half of a record."""
    start = file.tell() if file.seekable() else None
    try:
        write_all(file, data)
    except OSError:
        if start is not None:
            with contextlib.suppress(OSError):
                file.seek(start)
                file.truncate()
        raise


def write_text(path: Path, text: str, force: bool) -> None:
    write_bytes(path, text.encode(), force)


def write_bytes(path: Path, data: bytes, force: bool) -> None:
    """Replaces the file in one step, so a failure leaves the old one whole. It keeps its mode, and links to it hold."""
    check_writable([path], force)
    path = path.resolve() if path.is_symlink() else path
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.unlink(missing_ok=True)
        with create_like(draft, path) as file:
            write_all(file, data)
            os.fsync(file.fileno())  # or a power cut may leave the new name with no content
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

    def rewrite(self, old_start: str, new_start: str, tail: str) -> None:
        """Gives the settled part another start, and the file a tail to suit, in one step."""
        path = Path(self._file.name)
        settled = new_start.encode() + path.read_bytes()[len(old_start.encode()) : self._settled_bytes]
        self._file.close()
        write_bytes(path, settled + tail.encode(), force=True)
        self._file, self._settled_bytes = path.open("r+b", buffering=0), len(settled)

    def close(self) -> None:
        self._file.close()
