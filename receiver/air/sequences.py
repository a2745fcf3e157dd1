"""Binary sequences."""

import numpy as np

from receiver.support.arrays import Integers


def shift_register(first_bits: list[int], taps: tuple[int, ...], length: int) -> Integers:
    """The sequence s[n + len(first_bits)] = XOR of s[n + tap] over the taps."""
    bits = np.zeros(length, np.uint8)
    order = known = len(first_bits)
    bits[:order] = first_bits
    while known < length:
        # Squaring a polynomial over GF(2) doubles every lag, so ever longer runs can be made at once.
        stride = 1 << ((known // order).bit_length() - 1)
        count = min((order - max(taps)) * stride, length - known)
        for tap in taps:
            start = known - (order - tap) * stride
            bits[known : known + count] ^= bits[start : start + count]
        known += count
    return bits
