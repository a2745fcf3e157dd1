"""The paper's channel: COST-231 Hata loss, log-normal echo delays, and Rayleigh fading."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from receiver.support.arrays import Real, Samples
from receiver.support.constants import SPEED_OF_LIGHT_M_S
from receiver.support.spectra import phasors
from transmitter_sim.motion import position_m
from transmitter_sim.scenario import ENVIRONMENTS_S, Mobile, Scenario

MAST_M, MOBILE_M = 30.0, 1.5
DELAY_SIGMA_DB = 4.0
LONGEST_ECHO_S = 300e-6
_NEAREST_M = 10.0  # the loss formula is taken no closer
_SINUSOIDS = 48


class Draw(IntEnum):
    """Each kind of randomness has its own stream, keyed by time, so no sample depends on what came before."""

    FADING, DELAYS, BLOCKAGE, NOISE, DATA, JUNK = range(6)


def generator(seed: int, draw: Draw, *keys: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64([seed, draw, *(int(key) % 2**63 for key in keys)]))


def hata_loss_db(distance_m: Real | float, carrier_hz: float) -> Real:
    """The paper's equation 9, for a medium city."""
    log_mhz, log_mast = math.log10(carrier_hz / 1e6), math.log10(MAST_M)
    antenna_db = (1.1 * log_mhz - 0.7) * MOBILE_M - (1.56 * log_mhz - 0.8)
    log_km = np.log10(np.maximum(distance_m, _NEAREST_M) / 1000)
    return np.asarray(46.3 + 33.9 * log_mhz - 13.82 * log_mast - antenna_db + (44.9 - 6.55 * log_mast) * log_km)


@dataclass(frozen=True, slots=True)
class Rays:
    """(stations, paths) at one moment."""

    delays_s: Real  # RTD included
    powers: Real  # mean; all paths of a station 1 km away add up to 1
    blocked: Real


class Propagation:
    """Between every mast and one receiver."""

    def __init__(self, scenario: Scenario, mobile: Mobile, receiver: int) -> None:
        self._scenario, self._mobile, self._receiver = scenario, mobile, receiver
        channel, masts = scenario.channel, scenario.stations
        self._masts_m = np.array([(mast.x_m, mast.y_m, mast.z_m) for mast in masts])
        self._rtds_s = np.array([mast.rtd_s for mast in masts])
        self._drifts = np.array([mast.rtd_drift_ppb for mast in masts]) * 1e-9
        shares = np.square(channel.amplitudes) / np.sum(np.square(channel.amplitudes))
        self._shares = np.outer([mast.on_air for mast in masts], shares)
        # Clarke's model: waves from evenly spread directions, each with its own phase.
        shape = (*self._shares.shape, _SINUSOIDS if channel.fading else 1)
        random = generator(scenario.seed, Draw.FADING, receiver)
        self._phases = random.random(shape)
        directions = np.pi * (np.arange(shape[2]) + random.random(shape)) / shape[2]
        # One oscillator drives a station's chips and its carrier.
        self._dopplers_hz = (
            channel.doppler_hz * channel.fading * np.cos(directions)
            - (self._drifts * scenario.carrier_hz)[:, None, None]
        )
        self._table: tuple[tuple[float, int], Samples] | None = None
        self._frame: tuple[int, Real, Real] | None = None

    def _draw_frame(self, frame: int) -> tuple[Real, Real]:
        """Each path's delay over T d^0.5, and which stations are blocked."""
        if self._frame is None or self._frame[0] != frame:
            scenario, channel = self._scenario, self._scenario.channel
            spell = max(round(channel.blocked_s / scenario.frame_s), 1)
            blocked = np.zeros(len(self._shares))
            for station in range(len(blocked) if channel.blocked_share and not self._receiver else 0):
                start = int(generator(scenario.seed, Draw.BLOCKAGE, station).integers(spell))
                chance = generator(scenario.seed, Draw.BLOCKAGE, station, 1 + (frame + start) // spell).random()
                blocked[station] = chance < channel.blocked_share
            random = generator(scenario.seed, Draw.DELAYS, self._receiver, frame)
            factors = 10 ** (random.normal(0, DELAY_SIGMA_DB, self._shares.shape) / 10)
            factors[:, 0] *= blocked
            self._frame = (frame, np.sort(factors, axis=1), blocked)
        return self._frame[1:]

    def rays(self, frame: int, time_s: float) -> Rays:
        scenario = self._scenario
        factors, blocked = self._draw_frame(frame)
        away_m = self._masts_m - [*position_m(self._mobile, time_s), 0.0]
        distances_m = np.hypot(away_m[:, 0], away_m[:, 1])
        echoes_s = ENVIRONMENTS_S[scenario.channel.environment] * np.sqrt(distances_m / 1000)[:, None] * factors
        direct_s = np.linalg.norm(away_m, axis=1) / SPEED_OF_LIGHT_M_S + self._rtds_s + self._drifts * time_s
        gains_db = hata_loss_db(1000.0, scenario.carrier_hz) - hata_loss_db(distances_m, scenario.carrier_hz)
        return Rays(
            direct_s[:, None] + np.minimum(echoes_s, LONGEST_ECHO_S),
            self._shares * 10 ** (gains_db / 10)[:, None],
            blocked,
        )

    def fading(self, start_s: float, step_s: float, count: int) -> Samples:
        """(stations, paths, count) gains of mean power 1."""
        if self._table is None or self._table[0] != (step_s, count):
            self._table = ((step_s, count), phasors(self._dopplers_hz[..., None] * step_s * np.arange(count)))
        starts = phasors(self._dopplers_hz * start_s + self._phases) / np.float32(np.sqrt(self._phases.shape[2]))
        return np.asarray((starts[..., None, :] @ self._table[1])[..., 0, :])
