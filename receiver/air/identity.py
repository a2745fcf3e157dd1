"""The name that a cell broadcasts for itself."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Identity:
    mcc: str
    mnc: str  # "01" and "001" are different networks
    area: int
    cell: int

    @property
    def operator(self) -> str:
        return operator_name(self.mcc, self.mnc)

    @property
    def name(self) -> str:
        return f"{self.mcc}-{self.mnc}-{self.area}-{self.cell}"


def operator_name(mcc: int | str, mnc: int | str) -> str:
    """As an export has it, which keeps no leading zeros."""
    return f"{int(mcc)}-{int(mnc):02d}"


def station_name(code: int, identity: Identity | None) -> str:
    """For a new station list."""
    return identity.name if identity else f"cell{code}"
