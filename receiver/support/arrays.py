"""Short names for array types, and the memory that arrays come from."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.complex64]
Complex = NDArray[np.complexfloating[Any, Any]]
Real = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

# glibc keeps freed memory up to twice the largest block freed so far, if that is under 32 MiB. Without this one, which
# is never touched, each frame's arrays go back to the system and are faulted in again: up to a quarter of the time.
np.empty(16 * 2**20, np.uint8)
