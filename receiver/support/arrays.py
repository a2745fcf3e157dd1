"""Short names for array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.complex64]
Complex = NDArray[np.complexfloating[Any, Any]]
Real = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
