"""Finds and tracks a mobile from cellular downlink pilots.

The names in `__all__` are the public API; see docs/api.md.
"""

from typing import TYPE_CHECKING

from receiver.errors import InputError

if TYPE_CHECKING:
    from receiver.api import locate, solve
    from receiver.report import Report

__all__ = ["InputError", "Report", "locate", "solve"]


def __getattr__(name: str) -> object:
    # Loaded on first use, so that a command can limit BLAS threads before NumPy starts them.
    if name not in __all__:
        raise AttributeError(f"module 'receiver' has no attribute {name!r}")
    from receiver import api

    return getattr(api, name)
