"""The paper's channel: COST-231 Hata loss, log-normal echo delays, and Rayleigh fading."""

import csv
import math
from dataclasses import dataclass
from importlib import resources
from typing import Protocol

import numpy as np

from receiver.support.arrays import Mask, Real, Samples
from receiver.support.constants import SPEED_OF_LIGHT_M_S
from receiver.support.spectra import phasors
from receiver.timing.arrival import wrap
from transmitter_sim.clocks import Clocks
from transmitter_sim.draws import Draw, generator
from transmitter_sim.motion import position_m
from transmitter_sim.scenario import ENVIRONMENTS_S, Mobile, Scenario
from transmitter_sim.trace_files import MOBILE_M

MAST_M = 30.0
DELAY_SIGMA_DB = 4.0
LONGEST_ECHO_S = 300e-6
_NEAREST_M = 10.0  # the loss formula is taken no closer
_SINUSOIDS = 48
_BEAM_DEG, _BACK_DB = 65.0, 20.0  # a sector antenna (TR 36.942, 4.2.1.1)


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


class Medium(Protocol):
    """Between every mast and one receiver."""

    def rays(self, frame: int, time_s: float) -> Rays: ...

    def fading(self, start_s: float, step_s: float, count: int, antenna: int = 0) -> Samples:
        """(stations, paths, count) gains of mean power 1, from one of each station's antennas."""


def sector_gains(scenario: Scenario, bearings_deg: Real) -> Real:
    """Of power, towards (stations, paths) bearings: -min(12 (angle / beam)^2, back) dB."""
    azimuths_deg = np.array([np.nan if m.azimuth_deg is None else m.azimuth_deg for m in scenario.stations])
    off_deg = np.nan_to_num(wrap(bearings_deg - azimuths_deg[:, None], 360.0))
    return np.asarray(10 ** (-np.minimum(12 * (off_deg / _BEAM_DEG) ** 2, _BACK_DB) / 10))


def tap_model(name: str, delay_spread_s: float) -> tuple[Real, Real, Mask]:
    """A standard model's delays, its shares of the power, and which taps do not fade."""
    lines = resources.files("transmitter_sim").joinpath("tap_models.csv").read_text().splitlines()
    rows = [row for row in csv.DictReader(lines) if row["model"].lower().replace("-", "_") == name]
    delays_s = np.array(
        [float(row["delay_ns"] or 0) * 1e-9 + float(row["delay_normalised"] or 0) * delay_spread_s for row in rows]
    )
    powers, order = 10 ** (np.array([float(row["power_db"]) for row in rows]) / 10), np.argsort(delays_s, kind="stable")
    return delays_s[order], powers[order] / powers.sum(), np.array([row["fading"] == "direct" for row in rows])[order]


class Propagation:
    """Drawn from the paper's laws, or with a standard model's taps."""

    def __init__(self, scenario: Scenario, mobile: Mobile, receiver: int) -> None:
        self._scenario, self._mobile, self._receiver = scenario, mobile, receiver
        channel, masts = scenario.channel, scenario.stations
        self._masts_m = np.array([(mast.x_m, mast.y_m, mast.z_m) for mast in masts])
        self._clocks, self._sites = Clocks(scenario, receiver), scenario.sites()
        shares = np.square(channel.amplitudes) / np.sum(np.square(channel.amplitudes))
        self._taps_s, self._direct = None, np.zeros(len(shares), bool)
        if channel.taps:
            self._taps_s, shares, self._direct = tap_model(channel.taps, channel.delay_spread_s)
        self._shares = np.outer([mast.on_air for mast in masts], shares)
        # Clarke's model: waves from evenly spread directions, each with its own phase.
        shape = (*self._shares.shape, _SINUSOIDS if channel.fading else 1)
        random = generator(scenario.seed, Draw.FADING, receiver)
        self._phases = [random.random(shape)]
        self._directions = np.pi * (np.arange(shape[2]) + random.random(shape)) / shape[2]
        self._phases += list(random.random((3, *shape)))  # for the other antennas
        self._sizes = np.where(self._direct[:, None], np.arange(shape[2]) == 0, shape[2] ** -0.5).astype(np.float32)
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
            self._frame = (frame, np.sort(factors, axis=1)[self._sites], blocked[self._sites])
        return self._frame[1:]

    def rays(self, frame: int, time_s: float) -> Rays:
        scenario = self._scenario
        factors, blocked = self._draw_frame(frame)
        away_m = self._masts_m - [*position_m(self._mobile, time_s), 0.0]
        distances_m = np.hypot(away_m[:, 0], away_m[:, 1])
        echoes_s = ENVIRONMENTS_S[scenario.channel.environment] * np.sqrt(distances_m / 1000)[:, None] * factors
        if self._taps_s is not None:  # a blocked station's taps all come late together
            echoes_s = echoes_s[:, :1] + self._taps_s
        direct_s = np.linalg.norm(away_m, axis=1) / SPEED_OF_LIGHT_M_S + self._clocks.late_s(time_s)
        beams = sector_gains(scenario, np.degrees(np.arctan2(-away_m[:, :1], -away_m[:, 1:2])))
        gains_db = hata_loss_db(1000.0, scenario.carrier_hz) - hata_loss_db(distances_m, scenario.carrier_hz)
        return Rays(
            direct_s[:, None] + np.minimum(echoes_s, LONGEST_ECHO_S),
            self._shares * 10 ** (gains_db / 10)[:, None] * beams,
            blocked,
        )

    def fading(self, start_s: float, step_s: float, count: int, antenna: int = 0) -> Samples:
        channel, steps_s = self._scenario.channel, step_s * np.arange(count)
        # One oscillator drives a station's timing and its carrier.
        drifts_hz = -(self._clocks.drifts * self._scenario.carrier_hz)[:, None, None]
        if channel.doppler_from_speed:
            turns, end_turns = (self._travelled_turns(time_s) for time_s in (start_s, start_s + count * step_s))
            table = phasors(((end_turns - turns) / (count * step_s) + drifts_hz)[..., None] * steps_s)
            turns = turns + drifts_hz * start_s
        else:
            dopplers_hz = channel.doppler_hz * channel.fading * np.cos(self._directions) + drifts_hz
            if self._table is None or self._table[0] != (step_s, count):
                self._table = ((step_s, count), phasors(dopplers_hz[..., None] * steps_s))
            turns, table = dopplers_hz * start_s, self._table[1]
        starts = phasors(turns + self._phases[antenna]) * self._sizes
        return self._clocks.with_wander((starts[..., None, :] @ table)[..., 0, :], start_s + steps_s)

    def _travelled_turns(self, time_s: float) -> Real:
        """Each wave's phase where the mobile is. A wave that does not fade comes straight from its mast."""
        x_m, y_m = position_m(self._mobile, time_s)
        scattered_m = x_m * np.cos(2 * self._directions) + y_m * np.sin(2 * self._directions)
        straight_m = -np.linalg.norm(self._masts_m - [x_m, y_m, 0.0], axis=1)[:, None, None]
        steady = self._direct | (not self._scenario.channel.fading)
        return np.asarray(
            np.where(steady[:, None], straight_m, scattered_m) * self._scenario.carrier_hz / SPEED_OF_LIGHT_M_S
        )
