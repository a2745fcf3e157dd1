"""The name that a cell broadcasts for itself."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Identity:
    mcc: str
    mnc: str  # "01" and "001" are different networks
    area: int
    cell: int
