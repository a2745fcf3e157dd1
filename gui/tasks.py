"""Work that takes a while, done off the window's thread, with progress and a way to stop it."""

import tempfile
import threading
from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

from receiver.errors import InputError
from receiver.message import Message
from receiver.support.children import Child
from receiver.support.progress import Progress

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


class Task(Protocol[T_co]):
    def running(self) -> bool: ...

    def progress(self) -> tuple[float | None, Message]:
        """The share done, if that is known, and the latest news."""

    def result(self) -> T_co:
        """Once it has ended. Raises InputError with the cause of a failure."""

    def close(self) -> None:
        """Cancels it, if it is still running."""


class CommandTask:
    """One of the receiver's commands. Its result is its output's lines, and its messages."""

    def __init__(self, arguments: list[str], writes: bool = True) -> None:
        """One that `writes` no file is given time to close its radio when it is cancelled."""
        self._writes = writes
        self._output = tempfile.TemporaryFile("a+b")  # noqa: SIM115 - closed with the task
        self._child = Child("receiver", arguments, self._output, watched=True)
        self.finish_early = self._child.interrupt

    def running(self) -> bool:
        return self._child.process.poll() is None

    def progress(self) -> tuple[float | None, Message]:
        return self._child.share_done(), self._child.last_words()

    def result(self) -> tuple[list[bytes], list[Message]]:
        if status := self._child.process.returncode:
            raise InputError(self._child.last_words() if status > 0 else "the receiver was stopped from outside")
        self._output.seek(0)
        return self._output.read().splitlines(), self._child.messages()

    def close(self) -> None:
        if self._writes:
            self._child.process.kill()  # asked politely, it would write what it has
        self._child.close()
        self._output.close()


class _CancelledError(Exception):
    pass


class ThreadTask(Generic[T]):
    """A function that tells its progress. It is cancelled when it next does."""

    def __init__(self, work: Callable[[Progress], T]) -> None:
        self._share: float | None = None
        self._cancelled = False
        self._results: list[T] = []
        self._error = Message("it failed unexpectedly")
        self._thread = threading.Thread(target=self._run, args=(work,), daemon=True)
        self._thread.start()

    def _run(self, work: Callable[[Progress], T]) -> None:
        try:
            self._results.append(work(self._tell))
        except (InputError, OSError, _CancelledError) as error:
            self._error = Message(error)

    def _tell(self, share: float) -> None:
        if self._cancelled:
            raise _CancelledError
        self._share = share

    def running(self) -> bool:
        return self._thread.is_alive()

    def progress(self) -> tuple[float | None, Message]:
        return self._share, Message()

    def result(self) -> T:
        if not self._results:
            raise InputError(self._error)
        return self._results[0]

    def close(self) -> None:
        self._cancelled = True
