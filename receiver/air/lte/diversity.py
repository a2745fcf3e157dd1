"""Transmit diversity (TS 36.211, 6.3.4.3). One port sends a pair (a, b) while another sends (-b*, a*)."""

import numpy as np

from receiver.support.arrays import Complex, Integers, Real, Samples


def _port_pairs(ports: int, count: int) -> tuple[Integers, Integers]:
    """For each element, the port that sends the plain symbols and the one that sends their conjugates."""
    first = np.arange(count) // 2 % (ports // 2)
    return first, first + ports // 2


def precode(symbols: Complex, ports: int) -> Samples:
    """(ports, elements), with the symbols' own power in all."""
    if ports == 1:
        return symbols[None].astype(np.complex64)
    sent, at = np.zeros((ports, len(symbols)), np.complex64), np.arange(len(symbols))
    first, second = _port_pairs(ports, len(symbols))
    sent[first, at] = symbols * np.sqrt(0.5)
    sent[second, at] = symbols[at ^ 1].conj() * np.where(at % 2, 1, -1) * np.sqrt(0.5)
    return sent


def soft_bits(received: Complex, channels: Complex, noise: Real, ports: int) -> Real:
    """Two for each element, positive for a 0 and in proportion to the log odds. `channels` is (ports, elements)."""
    weighted = received / noise
    if ports == 1:
        symbols = weighted * channels[0].conj()
    else:
        at = np.arange(len(received))
        first, second = _port_pairs(ports, len(received))
        crossed = channels[second, at] * weighted.conj() * np.where(at % 2, 1, -1)
        symbols = weighted * channels[first, at].conj() + crossed[at ^ 1]
    return np.ascontiguousarray(symbols, np.complex64).view(np.float32)
