"""Finds and tracks a mobile from cellular downlink pilots.

The names in `__all__` are the public API; see docs/api.md.
"""

from typing import TYPE_CHECKING

from receiver.errors import InputError

if TYPE_CHECKING:
    from receiver.air.cell import Cell
    from receiver.api import calibrate, info, locate, navigate, observe, read_observables, record, scan, solve, survey
    from receiver.iq.block import Fact
    from receiver.network.stations import Network, Station
    from receiver.observables.epoch import Epoch, Observable, SignalId
    from receiver.report import Report
    from receiver.surveying.model import Survey

__version__ = "0.2.0"
__all__ = [
    "Cell",
    "Epoch",
    "Fact",
    "InputError",
    "Network",
    "Observable",
    "Report",
    "SignalId",
    "Station",
    "Survey",
    "calibrate",
    "info",
    "locate",
    "navigate",
    "observe",
    "read_observables",
    "record",
    "scan",
    "solve",
    "survey",
]


def __getattr__(name: str) -> object:
    # Loaded on first use, so that a command can limit BLAS threads before NumPy starts them.
    if name not in __all__:
        raise AttributeError(f"module 'receiver' has no attribute {name!r}")
    from receiver import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
