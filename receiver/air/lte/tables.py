"""The tables of 3GPP TS 36.211, 36.212 and 36.213, as far as SIB1 needs them."""

import json
from importlib import resources
from typing import Any

BANDWIDTHS_RB = (6, 15, 25, 50, 75, 100)
TABLES: dict[str, Any] = json.loads(resources.files("receiver.air.lte").joinpath("tables.json").read_text())


def by_bandwidth(table: str, blocks: int) -> int:
    return int(TABLES[table][BANDWIDTHS_RB.index(blocks)])
