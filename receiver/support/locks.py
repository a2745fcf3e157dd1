"""One process at a time for a file. The system frees a lock when its holder ends, however that happens."""

import contextlib
import logging
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

log = logging.getLogger("eotd")

_POLL_S = 0.05


def try_lock(descriptor: int) -> bool:
    """It lasts until the file is closed."""
    try:
        if sys.platform == "win32":
            import msvcrt

            here = os.lseek(descriptor, 0, os.SEEK_CUR)
            os.lseek(descriptor, 2**30, os.SEEK_SET)  # past the content, since Windows bars reading what is locked
            try:
                msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
            finally:
                os.lseek(descriptor, here, os.SEEK_SET)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError as error:  # some network file systems have no locks, and a drive must be written all the same
        log.warning("files cannot be locked here (%s), so let only one process write at a time", error.strerror)
    return True


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Waits its turn. The lock is on a file beside that one, which is itself replaced whenever it is written."""
    real = path.resolve()
    name, told = real.with_name(f".{real.name}.lock"), False
    while True:
        with os.fdopen(os.open(name, os.O_RDONLY | os.O_CREAT, 0o666), "rb") as file:
            if try_lock(file.fileno()) and _is_still(file.fileno(), name):
                try:
                    yield
                finally:
                    with contextlib.suppress(OSError):  # Windows removes no open file
                        name.unlink()
                return
        if not told:
            log.info("waiting for another process to finish with %s", path)
        told = True
        time.sleep(_POLL_S)


def _is_still(descriptor: int, name: Path) -> bool:
    """The last holder may have removed the file between its opening and its locking."""
    try:
        return os.path.samestat(os.fstat(descriptor), name.stat())
    except FileNotFoundError:
        return False
