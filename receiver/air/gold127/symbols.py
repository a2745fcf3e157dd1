"""The paper's pilot: a 127-bit Gold code with a zero appended."""

import numpy as np

from receiver.air.cdma.pilots import Pilots
from receiver.air.sequences import shift_register
from receiver.support.arrays import Samples

_U = shift_register([1] * 7, (0, 3), 127)
_V = shift_register([1] * 7, (0, 1, 2, 3), 127)


def pilot_chips(code: int) -> Samples:
    bits = np.append(_U ^ np.roll(_V, -code), 0)
    return np.asarray(1 - 2.0 * bits, np.complex64)


GOLD127 = Pilots(128, 127, pilot_chips)
