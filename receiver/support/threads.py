"""Holding BLAS to one thread. The matrices are small, so more only wait on each other, and reorder the sums."""

import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cache, wraps
from typing import ParamSpec, TypeVar, cast

from threadpoolctl import ThreadpoolController

P = ParamSpec("P")
R = TypeVar("R")

_libraries = cache(ThreadpoolController)  # finding them takes milliseconds


class _Hold:
    """The limit is the whole process's, so the last caller to leave lifts it."""

    def __init__(self) -> None:
        self._lock, self._callers, self._limit = threading.Lock(), 0, ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._callers:
                self._limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
            self._callers += 1
        try:
            yield
        finally:
            with self._lock:
                self._callers -= 1
                if not self._callers:
                    self._limit.close()


_held = _Hold()


def on_one_thread(function: Callable[P, R]) -> Callable[P, R]:
    """A generator is held only while it works, so that the caller's own code keeps its threads."""

    @wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> R:
        with _held():
            result = function(*arguments, **keywords)
        return cast(R, _stepped(result)) if isinstance(result, Generator) else result

    return call


def _stepped(steps: Generator[object, None, None]) -> Iterator[object]:
    end = object()
    with closing(steps):
        yield from iter(_held()(lambda: next(steps, end)), end)
