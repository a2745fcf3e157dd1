"""Loops that Numba compiles on first use, and keeps on disk for later runs."""

import logging
import sys
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

log = logging.getLogger("eotd")

P = ParamSpec("P")
R = TypeVar("R")

_REORDERING = {"reassoc", "contract", "nsz", "arcp"}  # lets sums be vectorised, and keeps NaN and infinity


def kernel(arguments: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """`arguments` are Numba's short names, such as "c8[:,:] f4[:]! i8". Arrays are C-contiguous; ! marks an output.

    Indices are not checked, unless NUMBA_BOUNDSCHECK=1. A kernel cannot call another.
    """

    def lazily(function: Callable[P, R]) -> Callable[P, R]:
        compiled = cache(lambda: _compile(function, arguments))

        @wraps(function)
        def call(*values: P.args, **named: P.kwargs) -> R:
            try:
                result: R = compiled()(*values, **named)
            except SystemError as error:  # Numba's name for a Ctrl-C that comes as it hands back an array
                raise _interruption(error) or error from None
            return result

        return call

    return lazily


def _interruption(error: BaseException | None) -> BaseException | None:
    while isinstance(error, Exception):
        error = error.__cause__
    return error


@cache
def _explain_wait() -> None:
    if sys.stderr and sys.stderr.isatty():
        log.info("compiling for this computer; later runs start at once")


def _compile(function: Callable[..., object], arguments: str) -> Any:
    import numba  # a third of a second, which commands that need no kernel are spared

    def kind(word: str) -> object:
        element = getattr(numba, word.rstrip("[:,]!"))
        return numba.types.Array(element, word.count(":"), "C", readonly="!" not in word) if ":" in word else element

    signature, options = tuple(map(kind, arguments.split())), {"fastmath": _REORDERING, "error_model": "numpy"}
    try:
        compiled = numba.njit(signature, cache=True, nogil=True, **options)(function)
    except (RuntimeError, OSError):  # there is nowhere to keep it
        return numba.njit(signature, nogil=True, **options)(function)
    if compiled.stats.cache_misses:  # others will follow it
        _explain_wait()
    return compiled
