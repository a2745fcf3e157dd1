"""What every command does around its work: threads, signals, messages and exit status."""

import _thread
import contextlib
import errno
import gc
import json
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from types import TracebackType
from typing import NoReturn

import msgspec

from receiver.errors import InputError
from receiver.message import Message, logged
from receiver.support.text import printable

PARENT_VARIABLE = "EOTD_PARENT_PID"  # set for a child process that must not outlive its parent
WATCHED_VARIABLE = "EOTD_WATCHED"  # set for one that tells its progress, and takes a byte of input as Ctrl-C
PARTS_VARIABLE = "EOTD_MESSAGE_PARTS"  # set for one whose parent will word its messages
PARTS_MARK = "message: "  # starts a line that holds a message's parts as JSON
_OBJECTS_BETWEEN_SWEEPS = 20_000  # Python's 700 makes it sweep the libraries many times as they load
_STOP_WITHIN_S, _AGAIN_S = 0.7, 0.02
_HANGUP = [signal.SIGHUP] if sys.platform != "win32" else []
_deadlines: list[threading.Timer] = []  # empty unless the program is stopping


class Stop(BaseException):
    """A signal to stop, or a closed pipe. Not KeyboardInterrupt, which the option parser would report as a failure."""


class _Formatter(logging.Formatter):
    """Words a message for standard error, or passes its parts to the parent process."""

    def __init__(self) -> None:
        super().__init__()
        self._for_parent = bool(os.environ.pop(PARTS_VARIABLE, ""))

    def line(self, message: Message, heading: str = "") -> str:
        if self._for_parent:  # msgspec's own encoder refuses a file's name that is not valid Unicode
            return PARTS_MARK + json.dumps(msgspec.to_builtins(message.parts))
        return heading + printable(str(message))

    def format(self, record: logging.LogRecord) -> str:
        return self.line(Message("warning: " if record.levelno >= logging.WARNING else "", logged(record)))


def _in_a_while(wait_s: float, action: Callable[[], object]) -> threading.Timer:
    timer = threading.Timer(wait_s, action)
    timer.daemon = True
    timer.start()
    return timer


def _leave_closed_terminal() -> None:
    """Every write to one fails, even of nothing, and that would end a job that has files to finish."""
    for descriptor in (1, 2):
        try:
            os.write(descriptor, b"")
        except OSError as error:
            if error.errno == errno.EIO:
                os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)


def _on_signal(number: int, frame: object) -> None:
    for kind in (signal.SIGINT, signal.SIGTERM, *_HANGUP):
        signal.signal(kind, signal.SIG_IGN)
    if number in _HANGUP:
        _leave_closed_terminal()
    # Files are whole at every moment, so a hard exit is safe.
    _deadlines.append(_in_a_while(_STOP_WITHIN_S, lambda: os._exit(0)))
    raise Stop


def _on_unraisable(fault: "sys.UnraisableHookArgs") -> None:
    """A finaliser or a callback may swallow a Stop, which is then raised again, or trip on what one left half made."""
    if not _deadlines:
        sys.__unraisablehook__(fault)
    elif isinstance(fault.exc_value, Stop):
        with contextlib.suppress(RuntimeError, ValueError):  # Python is ending, or this is not the main thread
            _catch_signals()
            _in_a_while(_AGAIN_S, _thread.interrupt_main)


def _on_exception(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    """ZeroMQ's bindings print what they swallow, through this."""
    if not _deadlines:
        sys.__excepthook__(kind, error, trace)


def carry_on() -> None:
    """After a Stop that only ends the gathering of something. A second one stops as usual."""
    while _deadlines:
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


def take_standard_input() -> int:
    """Moves it to a descriptor of its own, on which a thread may wait.

    On Windows, a read that waits on a pipe holds up every other call on it, and NumPy's and SciPy's libraries look at
    standard input as they load.
    """
    own, nothing = os.dup(0), os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.close(nothing)
    return own


def _follow_input(descriptor: int) -> None:
    """Windows has no signal that one process can send and another catch."""
    if os.read(descriptor, 1):
        _thread.interrupt_main()


def run_program(name: str, load: Callable[[], Callable[[], object]]) -> None:
    """`load` imports the command line, which must wait until the thread count is set."""
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")  # the matrices are small, and three processes share the cores
    handler, formatter = logging.StreamHandler(), _Formatter()
    handler.setFormatter(formatter)

    def fail(cause: object, status: int) -> NoReturn:
        with contextlib.suppress(OSError):
            print(formatter.line(Message(cause), f"{name}: error: "), file=sys.stderr)
        sys.exit(status)

    logging.getLogger("eotd").addHandler(handler)
    logging.getLogger("eotd").setLevel(logging.INFO)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    sys.unraisablehook, sys.excepthook = _on_unraisable, _on_exception
    gc.set_threshold(_OBJECTS_BETWEEN_SWEEPS)
    try:
        _catch_signals()
        for kind in _HANGUP:  # only once, since a closing terminal sends several; and not under nohup
            if signal.getsignal(kind) == signal.SIG_DFL:
                signal.signal(kind, _on_signal)
        if (parent := os.environ.pop(PARENT_VARIABLE, "")).isdecimal():
            follow_parent(int(parent))
        if WATCHED_VARIABLE in os.environ:
            threading.Thread(target=_follow_input, args=[take_standard_input()], daemon=True).start()
        load()()
    except Stop:
        sys.exit(0)
    except InputError as error:
        fail(error, 2)
    except OSError as error:
        bad_path = error.errno in (errno.ENAMETOOLONG, errno.ENOTDIR, errno.ELOOP, errno.EACCES)
        fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 2 if bad_path else 1)
    except MemoryError:
        fail("out of memory", 1)
    except Exception:
        if not _deadlines:  # an import or a lock that a Stop cuts short may raise something else in its place
            raise
    finally:
        gc.freeze()  # or Python takes a quarter of a second to sweep what it is about to give up
