"""The W-CDMA FDD downlink's known chips (3GPP TS 25.211 and 25.213)."""

from functools import cache
from importlib import resources

import numpy as np

from receiver.air.cdma.pilots import Pilots
from receiver.air.sequences import shift_register
from receiver.support.arrays import Integers, Real, Samples

FRAME_CHIPS = 38_400
SLOTS = 15
SLOT_CHIPS = FRAME_CHIPS // SLOTS
SCH_CHIPS = 256
CODES_PER_GROUP = 8
_Q_SHIFT = 131_072
_UNIT = np.complex64((1 + 1j) / np.sqrt(2))


def _signs(text: str) -> Real:
    return np.array([1.0 if sign == "+" else -1.0 for sign in text])


def hadamard(order: int) -> Real:
    """Sylvester's matrix. Its rows are the OVSF codes, in bit-reversed order."""
    index = np.arange(order)
    return np.asarray(1 - 2.0 * (np.bitwise_count(index[:, None] & index) % 2), np.float32)


@cache
def _m_sequences() -> tuple[Integers, Integers]:
    length = 2**18 - 1
    return shift_register([1] + [0] * 17, (0, 7), length), shift_register([1] * 18, (0, 5, 7, 10), length)


def scrambling_chips(code: int) -> Samples:
    """One frame of primary scrambling code 0..511, at unit power (TS 25.213, 5.2.2)."""
    x, y = _m_sequences()
    parts = np.empty((FRAME_CHIPS, 2), np.float32)
    for column, start in enumerate((0, _Q_SHIFT)):
        parts[:, column] = x[start + 16 * code :][:FRAME_CHIPS] ^ y[start:][:FRAME_CHIPS]
    return np.asarray((1 - 2 * parts) * np.float32(np.sqrt(0.5))).view(np.complex64)[:, 0]


def pilot_chips(code: int) -> Samples:
    """P-CPICH."""
    return _UNIT * scrambling_chips(code)


# What a diversity cell's second antenna multiplies its pilot's symbols by, from the start of each frame (5.3.3.1).
SECOND_ANTENNA_SIGNS = np.resize(np.array([1, -1, -1, 1], np.float32), FRAME_CHIPS // SCH_CHIPS)


def antenna_pilot_chips(code: int, antenna: int) -> Samples:
    return pilot_chips(code) * np.repeat(SECOND_ANTENNA_SIGNS, SCH_CHIPS) if antenna else pilot_chips(code)


def antenna_sync_chips(code: int, antenna: int) -> Samples:
    """A diversity cell's antennas take the slots by turns (5.3.3.5.1)."""
    return np.asarray(sync_chips(code) * (np.arange(FRAME_CHIPS) // SLOT_CHIPS % 2 == antenna))


_A = _signs("++++++--+-+-+--+")
PRIMARY_SYNC_CHIPS: Samples = np.asarray(_UNIT * np.kron(_signs("+++--+--+++-+-++"), _A), np.complex64)
_Z = np.kron(_signs("+++-++--+-+-----"), _A * np.repeat([1, -1], 8))
SECONDARY_SYNC_CHIPS: Samples = np.asarray(_UNIT * hadamard(SCH_CHIPS)[::16] * _Z, np.complex64)


@cache
def secondary_sync_table() -> Integers:
    """Row of SECONDARY_SYNC_CHIPS by code group and slot (TS 25.213, table 4)."""
    lines = resources.files("receiver.air.umts").joinpath("ssc_allocation.csv").read_text().splitlines()
    return np.loadtxt(lines[1:], np.int64, delimiter=",")[:, 1:] - 1


def sync_chips(code: int) -> Samples:
    """One frame of P-SCH plus S-SCH, each at unit power while it is on."""
    slots = np.zeros((SLOTS, SLOT_CHIPS), np.complex64)
    secondary = SECONDARY_SYNC_CHIPS[secondary_sync_table()[code // CODES_PER_GROUP]]
    slots[:, :SCH_CHIPS] = PRIMARY_SYNC_CHIPS + secondary
    return slots.ravel()


UMTS = Pilots(FRAME_CHIPS, 512, pilot_chips)
