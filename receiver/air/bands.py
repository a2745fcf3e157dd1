"""The downlinks of the 3GPP bands (TS 36.101, tables 5.5-1 and 5.7.3-1). W-CDMA's I to XXVI have the same numbers."""

from receiver.errors import InputError
from receiver.message import Option

RASTER_HZ = 100e3

# Each band's lowest and highest frequency in MHz, and the EARFCN of the lowest.
# fmt: off
_DOWNLINKS = {
    1: (2110, 2170, 0), 2: (1930, 1990, 600), 3: (1805, 1880, 1200), 4: (2110, 2155, 1950), 5: (869, 894, 2400),
    6: (875, 885, 2650), 7: (2620, 2690, 2750), 8: (925, 960, 3450), 9: (1844.9, 1879.9, 3800), 10: (2110, 2170, 4150),
    11: (1475.9, 1495.9, 4750), 12: (729, 746, 5010), 13: (746, 756, 5180), 14: (758, 768, 5280), 17: (734, 746, 5730),
    18: (860, 875, 5850), 19: (875, 890, 6000), 20: (791, 821, 6150), 21: (1495.9, 1510.9, 6450),
    22: (3510, 3590, 6600), 23: (2180, 2200, 7500), 24: (1525, 1559, 7700), 25: (1930, 1995, 8040),
    26: (859, 894, 8690), 27: (852, 869, 9040), 28: (758, 803, 9210), 29: (717, 728, 9660), 30: (2350, 2360, 9770),
    31: (462.5, 467.5, 9870), 32: (1452, 1496, 9920), 33: (1900, 1920, 36000), 34: (2010, 2025, 36200),
    35: (1850, 1910, 36350), 36: (1930, 1990, 36950), 37: (1910, 1930, 37550), 38: (2570, 2620, 37750),
    39: (1880, 1920, 38250), 40: (2300, 2400, 38650), 41: (2496, 2690, 39650), 42: (3400, 3600, 41590),
    43: (3600, 3800, 43590), 44: (703, 803, 45590), 45: (1447, 1467, 46590), 48: (3550, 3700, 55240),
    50: (1432, 1517, 58240), 51: (1427, 1432, 59090), 53: (2483.5, 2495, 60140), 65: (2110, 2200, 65536),
    66: (2110, 2200, 66436), 67: (738, 758, 67336), 68: (753, 783, 67536), 69: (2570, 2620, 67836),
    70: (1995, 2020, 68336), 71: (617, 652, 68586), 72: (461, 466, 68936), 73: (460, 465, 68986),
    74: (1475, 1518, 69036), 75: (1432, 1517, 69466), 76: (1427, 1432, 70316), 85: (728, 746, 70366),
    87: (420, 425, 70546), 88: (422, 427, 70596),
}
# fmt: on
_TDD_BANDS = range(33, 54)
_SELDOM_USED = (6, 9, 10, 33, 35, 36, 37, 65)  # their frequencies are nearly always in use under another number


def downlink_hz(band: int) -> tuple[float, float]:
    if band not in _DOWNLINKS:
        raise InputError(
            Option("--band"), f" {band} is not a known 3GPP band; an RTL-SDR reaches 5, 8, 12, 13, 20, 28 and 71"
        )
    low_mhz, high_mhz, _ = _DOWNLINKS[band]
    return round(low_mhz * 1e6), round(high_mhz * 1e6)


def bands_holding(carrier_hz: float, width_hz: float, tdd: bool) -> list[int]:
    """The bands whose downlink holds the whole carrier, those in common use first."""
    edges_hz = {band: downlink_hz(band) for band in _DOWNLINKS if (band in _TDD_BANDS) == tdd}
    bands = [band for band, (low, high) in edges_hz.items() if low + width_hz / 2 <= carrier_hz <= high - width_hz / 2]
    return sorted(bands, key=lambda band: (band in _SELDOM_USED, band))


def earfcn_of(carrier_hz: float, band: int) -> int | None:
    """None for a frequency that is off the raster."""
    steps = (carrier_hz - downlink_hz(band)[0]) / RASTER_HZ
    return _DOWNLINKS[band][2] + round(steps) if abs(steps - round(steps)) < 0.05 else None
