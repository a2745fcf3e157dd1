"""What every command does around its work: threads, signals, messages and exit status."""

import _thread
import contextlib
import errno
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from receiver.errors import InputError
from receiver.support.text import printable

PARENT_VARIABLE = "EOTD_PARENT_PID"  # set for a child process that must not outlive its parent
WATCHED_VARIABLE = "EOTD_WATCHED"  # set for one that tells its progress, and takes a byte of input as Ctrl-C
_STOP_WITHIN_S = 0.7
_deadlines: list[threading.Timer] = []  # holds one while the program is stopping


class Stop(BaseException):
    """Ctrl-C, SIGTERM or a closed pipe. Not KeyboardInterrupt, which the option parser would report as a failure."""


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return printable(("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


def _on_signal(number: int, frame: object) -> None:
    for kind in (signal.SIGINT, signal.SIGTERM):
        signal.signal(kind, signal.SIG_IGN)
    # An exception raised inside a finaliser is swallowed. Files are whole at every moment, so a hard exit is safe.
    deadline = threading.Timer(_STOP_WITHIN_S, os._exit, [0])
    deadline.daemon = True
    _deadlines.append(deadline)
    deadline.start()
    raise Stop


def _hide_while_stopping(fault: "sys.UnraisableHookArgs") -> None:
    """A Stop may be swallowed by a finaliser, or leave an object half made for one to trip on."""
    if not _deadlines:
        sys.__unraisablehook__(fault)


def carry_on() -> None:
    """After a Stop that only ends the gathering of something. A second one stops as usual."""
    if _deadlines:
        _deadlines.pop().cancel()
        _catch_signals()


def _catch_signals() -> None:
    for kind in (signal.SIGINT, signal.SIGTERM):
        signal.signal(kind, _on_signal)


def _is_zombie(pid: int) -> bool:
    state = Path(f"/proc/{pid}/stat")
    return state.exists() and state.read_bytes().rpartition(b")")[2].split()[:1] == [b"Z"]


def _wait_for_end(pid: int) -> None:
    """A launcher may stand between that process and this one, as a virtual environment's does on Windows."""
    if sys.platform == "win32":
        import _winapi

        with contextlib.suppress(OSError):  # it has gone already
            _winapi.WaitForSingleObject(_winapi.OpenProcess(_winapi.SYNCHRONIZE, False, pid), _winapi.INFINITE)
        return
    own_parent = os.getppid()
    with contextlib.suppress(OSError):
        while os.getppid() == own_parent and not _is_zombie(pid):
            os.kill(pid, 0)
            time.sleep(0.2)


def follow_parent(parent_pid: int) -> None:
    def watch() -> None:
        _wait_for_end(parent_pid)
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()


def _follow_input() -> None:
    """Windows has no signal that one process can send and another catch."""
    if os.read(0, 1):
        _thread.interrupt_main()


def _fail(name: str, message: str, status: int) -> NoReturn:
    with contextlib.suppress(OSError):
        print(f"{name}: error: {printable(message)}", file=sys.stderr)
    sys.exit(status)


def run_program(name: str, load: Callable[[], Callable[[], object]]) -> None:
    """`load` imports the command line, which must wait until the thread count is set."""
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")  # the matrices are small, and three processes share the cores
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    logging.getLogger("eotd").addHandler(handler)
    logging.getLogger("eotd").setLevel(logging.INFO)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    sys.unraisablehook = _hide_while_stopping
    try:
        _catch_signals()
        if (parent := os.environ.pop(PARENT_VARIABLE, "")).isdecimal():
            follow_parent(int(parent))
        if WATCHED_VARIABLE in os.environ:
            threading.Thread(target=_follow_input, daemon=True).start()
        load()()
    except Stop:
        sys.exit(0)
    except InputError as error:
        _fail(name, str(error), 2)
    except OSError as error:
        bad_path = error.errno in (errno.ENAMETOOLONG, errno.ENOTDIR, errno.ELOOP, errno.EACCES)
        _fail(name, f"{error.filename}: {error.strerror}" if error.filename else str(error), 2 if bad_path else 1)
    except MemoryError:
        _fail(name, "out of memory", 1)
    except Exception:
        if not _deadlines:  # an import or a lock that a Stop cuts short may raise something else in its place
            raise
