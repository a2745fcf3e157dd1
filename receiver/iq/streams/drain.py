"""A thread that empties a live source into a queue bounded in bytes."""

import threading
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

Item = TypeVar("Item")

_QUEUE_BYTES = 96 * 2**20  # what rides out an acquisition; this bound is what bounds lag and memory
_QUEUE_S = 2.0  # of a source whose rate is known
_RESUME_SHARE = 0.25  # of the queue, so that a sender that drops samples drops a whole stretch


class Drain(Generic[Item]):
    """`read` gives an item and its bytes, or None after a short wait.

    A full queue is thrown away if `cannot_wait` says that the source is such. Otherwise reading pauses.
    """

    def __init__(
        self, read: Callable[[], tuple[Item, int] | None], cannot_wait: Callable[[], bool] = lambda: False
    ) -> None:
        self._read, self._cannot_wait = read, cannot_wait
        self.limit_bytes = _QUEUE_BYTES
        self.queued_bytes = self.skips = self.pauses = 0
        self._queue: deque[tuple[Item, int]] = deque()
        self._closed = False
        self._error: Exception | None = None
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._fill, daemon=True)
        self._thread.start()

    def expect(self, bytes_per_s: float) -> None:
        self.limit_bytes = min(_QUEUE_BYTES, round(_QUEUE_S * bytes_per_s))

    def _fill(self) -> None:
        try:
            while not self._closed:
                if entry := self._read():
                    self._add(entry)
        except Exception as error:  # raised in the reader's thread, after what came before it
            with self._changed:
                self._error = error
                self._changed.notify_all()

    def _add(self, entry: tuple[Item, int]) -> None:
        with self._changed:
            if self.queued_bytes >= self.limit_bytes and self._cannot_wait():
                self._queue.clear()
                self.queued_bytes, self.skips = 0, self.skips + 1
            elif self.queued_bytes >= self.limit_bytes:
                self.pauses += 1
                self._changed.wait_for(lambda: self.queued_bytes <= _RESUME_SHARE * self.limit_bytes or self._closed)
            self._queue.append(entry)
            self.queued_bytes += entry[1]
            self._changed.notify_all()

    @property
    def waiting(self) -> bool:
        return bool(self._queue)

    def take(self, timeout_s: float) -> Item | None:
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._error, timeout_s)
            if not self._queue:
                if self._error:
                    raise self._error
                return None
            item, size = self._queue.popleft()
            self.queued_bytes -= size
            self._changed.notify_all()
            return item

    def close(self, wait_s: float | None = None) -> bool:
        """Whether the thread has ended."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._thread.join(wait_s)
        return not self._thread.is_alive()
