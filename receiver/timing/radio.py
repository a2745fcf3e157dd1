"""What the radio does to every station alike: its filter, and what is left of its clock error.

A fit that trusted the ideal pulse would turn the filter's ringing into false early paths.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from receiver.support.arrays import Complex, Real
from receiver.timing.path_model import Fit
from receiver.timing.snapshots import Passband

_ORDER = 10  # follows a fifth-order Butterworth filter to its corner
# Gain and delay belong to the paths, so log gain starts at order 1 and phase at order 2.
_ORDERS = np.concatenate([np.arange(1, _ORDER + 1), np.arange(2, _ORDER + 1)])
_PARTS = np.concatenate([np.ones(_ORDER), np.full(_ORDER - 1, 1j)])
_FILTER_PRIOR = 0.6 / _ORDERS  # in nepers and radians
_PPM = 1e-6
_LOCK_SIGMA_PPM = 10.0  # what a search may leave of the clock's error
_WANDER_PPM = 0.1  # between frames: the crystal warms, and 30 m/s looks like 0.1 ppm
_MEMORY = 0.9  # of the filter's evidence, from one frame to the next
_MODEL_ERROR_DOF = 10.0  # model error gathers in a few directions, where noise spreads over all


class RadioModel:
    """A Gaussian belief about (clock error in ppm, filter coefficients), carried from frame to frame."""

    def __init__(self) -> None:
        self._prior = np.diag(np.append(_LOCK_SIGMA_PPM, _FILTER_PRIOR) ** -2.0)
        self._belief = np.zeros(len(self._prior))
        self._information = self._prior.copy()
        self._estimate = self._belief.copy()
        self._posterior = self._prior.copy()
        self.doubt = 0.0  # the share of the pilots' energy that errors in this model may leave unexplained

    @property
    def drift(self) -> float:
        return float(self._estimate[0]) * _PPM

    def response(self, frequencies_hz: Real, passband: Passband) -> Complex:
        """exp(sum over n of (g[n] + j p[n]) P_n(f / edge)), P_n being Legendre's polynomials."""
        return np.asarray(np.exp(self._estimate[1:] @ _shapes((frequencies_hz / passband.edge_hz).tobytes())))

    def next_frame(self) -> None:
        """The clock has taken the drift found, so the belief about it starts again from zero."""
        covariance = np.linalg.inv(_MEMORY * self._posterior + (1 - _MEMORY) * self._prior)
        covariance[0, 0] += _WANDER_PPM**2
        self._information = self._posterior = np.linalg.inv(covariance)
        self._estimate[0] = 0.0
        self._belief = self._estimate.copy()

    def with_flat_filter(self) -> "RadioModel":
        """One that has learnt nothing, and starts from this one's clock."""
        flat = RadioModel()
        flat._estimate[0] = self._estimate[0]
        return flat

    def forget_clock(self) -> None:
        """After a new lock, which leaves the filter as it was."""
        covariance = np.linalg.inv(self._information)
        covariance[0, :] = covariance[:, 0] = 0.0
        covariance[0, 0] = _LOCK_SIGMA_PPM**2
        self._information = self._posterior = np.linalg.inv(covariance)

    def learn(self, fits: list[tuple[Fit, Real]], model_error: float) -> float:
        """One Gauss-Newton step, from fits with their groups' time operators.

        Returns the share of the pilots' energy that it should newly explain.
        """
        matrix = self._information.copy()
        vector = self._information @ (self._belief - self._estimate)
        changes, total = np.zeros_like(matrix), 0.0
        for fit, time_operator in fits:
            if energy := float(fit.station_energies().sum()):
                own_matrix, own_vector = _evidence(fit, time_operator)
                weight = 2 / (fit.noise + model_error * energy / _MODEL_ERROR_DOF)
                matrix += weight * own_matrix
                vector += weight * own_vector
                changes, total = changes + own_matrix, total + energy
        step = np.linalg.solve(matrix, vector)
        self._estimate = self._estimate + step
        self._posterior = matrix
        self.doubt = float(np.trace(np.linalg.solve(matrix, changes))) / total if total else 0.0
        return float(step @ changes @ step) / total if total else 0.0


@lru_cache(maxsize=16)
def _shapes(places: bytes) -> Complex:
    """(coefficients, lines): each coefficient's part in the filter's logarithm, at places from -1 to 1."""
    return np.asarray(legendre.legvander(np.frombuffer(places), _ORDER).T[_ORDERS] * _PARTS[:, None])


def _evidence(fit: Fit, time_operator: Real) -> tuple[Real, Real]:
    """Normal equations for the radio's parameters, with amplitudes and delays free to follow."""
    problem, basis, amplitudes = fit.problem, fit.basis[0], fit.amplitudes[0]
    rows, count = amplitudes.shape
    model, sloped = amplitudes @ basis, basis * problem.slopes
    dopplers = rows // problem.antennas
    timed = time_operator[:dopplers, :dopplers] @ amplitudes.reshape(dopplers, -1)
    by_drift = timed.reshape(rows, count) @ sloped * (_PPM / problem.passband.tap_s)
    by_filter = model * _shapes((problem.frequencies_hz / problem.passband.edge_hz).tobytes())[:, None]
    changes = np.concatenate([by_drift[None], by_filter]).reshape(-1, len(problem.bins))
    changes -= changes @ (basis.conj().T @ fit.inverse[0]) @ basis
    with_delays = ((changes @ sloped.conj().T).reshape(-1, rows, count) * amplitudes.conj()).real.sum(axis=1)
    flat = changes.reshape(len(with_delays), -1).view(float)
    delay_matrix, delay_vector = fit.normal_equations()
    follow = np.linalg.solve(delay_matrix, with_delays.T).T
    return flat @ flat.T - follow @ with_delays.T, flat @ fit.residual.ravel().view(float) - follow @ delay_vector
