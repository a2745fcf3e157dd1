"""The air interfaces. Each one's folder has an `AIR`, which is all that the rest of the receiver sees of it."""

from importlib import import_module
from typing import TYPE_CHECKING

from receiver.errors import InputError

if TYPE_CHECKING:
    from receiver.air.interface import AirInterface

# The registry. The first stands in while none is heard.
SIGNALS = ("gold127", "lte", "umts")


def checked_signal(name: str) -> str:
    if name.lower() not in SIGNALS:
        raise InputError(f"unknown signal {name!r}: choose {' or '.join(SIGNALS)}", option="signal")
    return name.lower()


def air_interface(name: str) -> "AirInterface":
    """Loaded on first use, since NumPy is too slow to load for --help."""
    signal: AirInterface = import_module(f"receiver.air.{checked_signal(name)}").AIR
    return signal
