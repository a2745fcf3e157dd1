"""The prior that a series' rate of change takes a random walk."""

import numpy as np
from scipy import sparse

from receiver.support.arrays import Real


def rate_changes(times_s: Real) -> sparse.csr_array:
    """(times - 2, times): each change of rate over the root of its time, so its variance is the walk's noise."""
    steps_s, count = np.diff(times_s), len(times_s)
    if count < 3:
        return sparse.csr_array((0, count))
    before, after = 1 / steps_s[:-1], 1 / steps_s[1:]
    scales = np.sqrt(2 / (steps_s[:-1] + steps_s[1:]))
    bands = [before * scales, -(before + after) * scales, after * scales]
    return sparse.csr_array(sparse.diags_array(bands, offsets=(0, 1, 2), shape=(count - 2, count)))
