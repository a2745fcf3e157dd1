"""A thread that empties a live source into a queue bounded in bytes."""

import threading
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Drain(Generic[Item]):
    """`read` gives an item and its bytes, or None after a short wait. It is not called while the queue is full."""

    def __init__(self, read: Callable[[], tuple[Item, int] | None], limit_bytes: int) -> None:
        self._read, self._limit_bytes = read, limit_bytes
        self._queue: deque[tuple[Item, int]] = deque()
        self._bytes, self._closed = 0, False
        self._error: Exception | None = None
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._fill, daemon=True)
        self._thread.start()

    def _fill(self) -> None:
        try:
            while not self._closed:
                if entry := self._read():
                    with self._changed:
                        self._queue.append(entry)
                        self._bytes += entry[1]
                        self._changed.notify_all()
                        self._changed.wait_for(lambda: self._bytes < self._limit_bytes or self._closed)
        except Exception as error:  # raised in the reader's thread, after what came before it
            with self._changed:
                self._error = error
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
            self._bytes -= size
            self._changed.notify_all()
            return item

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._thread.join()
