"""The arithmetic of `path_model`, compiled: its matrices are so small that NumPy's calls cost more than their work.

One station's motion turns each line alike in all its paths, so alone in a problem its groups share their Gram matrices.
"""

import numpy as np

from receiver.support.arrays import Complex, Integers, Real
from receiver.support.kernels import kernel


@kernel("c16[:,:] i8[:] f8[:] f8[:] f8[:] i8[:] f8")
def bases(
    templates: Complex,
    stations: Integers,
    delays_taps: Real,
    rates_taps_s: Real,
    times_s: Real,
    bins: Integers,
    period_taps: float,
) -> tuple[Complex, Complex, Complex]:
    """The paths (paths, lines), the stations' motion (groups, stations, lines) and its product with them."""
    count, lines, groups = len(stations), len(bins), len(times_s)
    turned = np.empty((count + groups * len(templates), lines), np.complex128)
    for row in range(len(turned)):
        group, station = divmod(max(row - count, 0), len(templates))
        late_taps = delays_taps[row] if row < count else times_s[group] * rates_taps_s[station] * (groups > 1)
        radians, apart, step = -2 * np.pi * late_taps / period_taps, 0, 1 + 0j
        turned[row, 0] = phasor = np.exp(1j * radians * bins[0])
        for line in range(1, lines):  # nearly all are evenly spaced
            if bins[line] - bins[line - 1] != apart:
                apart = bins[line] - bins[line - 1]
                step = np.exp(1j * radians * apart)
            turned[row, line] = phasor = phasor * step
    centred, motion = turned[:count], turned[count:].reshape(groups, len(templates), lines)
    basis = np.empty((groups, count, lines), np.complex128)
    for path in range(count):
        own, template = centred[path], templates[stations[path]]
        for line in range(lines):
            own[line] *= template[line]
        for group in range(groups):
            moved, result = motion[group, stations[path]], basis[group, path]
            for line in range(lines):
                result[line] = own[line] * moved[line]
    return centred, motion, basis


@kernel("c16[:,:,:] c16[:,:,:] f8 b1")
def solve_amplitudes(
    rows: Complex, basis: Complex, ridge: float, alone: bool
) -> tuple[Complex, Complex, Complex, Real, Real]:
    """(B B')^-1, the amplitudes, the residual, its energy by line, and each path's whole and unique energy."""
    groups, count, lines = basis.shape
    inverses = np.empty((groups, count, count), np.complex128)
    amplitudes, residual = np.empty((groups, rows.shape[1], count), np.complex128), np.zeros_like(rows)
    by_line, energies, conjugate = np.zeros(lines), np.zeros((2, count)), np.empty((count, lines), np.complex128)
    for group in range(groups):
        own, inverse, fitted, left = basis[group], inverses[group], amplitudes[group], residual[group]
        for path in range(count):
            for line in range(lines):
                conjugate[path, line] = own[path, line].conjugate()
        if alone and group:
            for path in range(count):
                for other in range(count):
                    inverse[path, other] = inverses[0, path, other]
        elif count:
            np.dot(own, conjugate.T, inverse)
            for path in range(count):
                inverse[path, path] += ridge
            for path in range(count):  # Gauss-Jordan, which needs no pivoting as the matrix is positive definite
                pivot, share = inverse[path], 1 / inverse[path, path].real
                pivot[path] = 1
                for at in range(count):
                    pivot[at] *= share
                for other in range(count):
                    if other != path:
                        row, factor = inverse[other], inverse[other, path]
                        row[path] = 0
                        for at in range(count):
                            row[at] -= factor * pivot[at]
        if count and len(left):
            np.dot(np.dot(rows[group], conjugate.T), inverse, fitted)
            np.dot(fitted, own, left)
        for number in range(len(left)):
            given, result = rows[group, number], left[number]
            for line in range(lines):
                result[line] = value = given[line] - result[line]
                by_line[line] += value.real**2 + value.imag**2
            for path in range(count):
                energy = fitted[number, path].real ** 2 + fitted[number, path].imag ** 2
                energies[0, path] += energy
                energies[1, path] += energy / inverse[path, path].real
    return inverses, amplitudes, residual, by_line, energies


@kernel("c16[:,:,:] f8[:] c16[:,:,:] c16[:,:,:] c16[:,:,:] i8[:] f8[:] b1 f8[:,:]! f8[:]!")
def add_normal_equations(
    basis: Complex,
    slopes: Real,
    inverses: Complex,
    amplitudes: Complex,
    residual: Complex,
    stations: Integers,
    times_s: Real,
    alone: bool,
    matrix: Real,
    vector: Real,
) -> None:
    """Over the groups, Re[(D P D') * (A^T conj A)] and Re sum over rows of (R D') * conj A.

    D = j slopes B is the basis' derivative by delay, P projects off the basis, A is the amplitudes and R the residual.
    Rates follow the delays, if there is room: a delay in group g is the delay + time[g] x its station's rate.
    """
    groups, count, lines = basis.shape
    derivative, conjugate = np.empty((count, lines), np.complex128), np.empty((count, lines), np.complex128)
    inside = outside = np.empty((count, count), np.complex128)
    for group in range(groups):
        own, fitted, time_s = basis[group], amplitudes[group], times_s[group]
        for path in range(count):
            for line in range(lines):
                value = complex(-slopes[line] * own[path, line].imag, slopes[line] * own[path, line].real)
                derivative[path, line], conjugate[path, line] = value, value.conjugate()
        if not (alone and group):
            across = np.dot(own, conjugate.T)
            outside = np.dot(derivative, conjugate.T)
            inside = np.dot(np.conj(across).T, np.dot(inverses[group], across))
        conjugates = np.conj(fitted)
        products, leaning = np.dot(fitted.T, conjugates), np.dot(residual[group], conjugate.T)
        for path in range(count):
            rate, slope = count + stations[path], 0.0
            for row in range(len(fitted)):
                slope += (leaning[row, path] * conjugates[row, path]).real
            vector[path] += slope
            if len(vector) > count:
                vector[rate] += time_s * slope
            for other in range(count):
                bend = ((outside[path, other] - inside[path, other]) * products[path, other]).real
                matrix[path, other] += bend
                if len(vector) > count:
                    matrix[rate, other] += time_s * bend
                    matrix[other, rate] += time_s * bend
                    matrix[rate, count + stations[other]] += time_s * time_s * bend
