"""What is on the air: the pilots and their pulse."""

from receiver.errors import InputError
from receiver.signals.gold127 import GOLD127
from receiver.signals.interface import AirInterface
from receiver.signals.umts import UMTS

SIGNALS = {signal.name: signal for signal in (GOLD127, UMTS)}


def air_interface(name: str) -> AirInterface:
    if name.lower() not in SIGNALS:
        raise InputError(f"unknown signal {name!r}: choose {' or '.join(SIGNALS)}")
    return SIGNALS[name.lower()]
