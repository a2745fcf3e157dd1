"""Everything the window draws of one frame."""

import math

import numpy as np

from receiver.iq.health import inspect
from receiver.output.messages import PROFILE_LEAD_POINTS, Profile, Spectrum, View
from receiver.pipeline import Outcome
from receiver.report import TrackPoint
from receiver.support.arrays import Real
from receiver.support.constants import SPEED_OF_LIGHT_M_S
from receiver.timing.arrival import wrap
from receiver.timing.profiles import delay_profiles


def _db(powers: Real) -> list[float]:
    return list(np.round(10 * np.log10(np.clip(powers.astype(float), 1e-3, 1e20)), 1).tolist())


def build_view(outcome: Outcome, smoothed: list[TrackPoint]) -> View:
    stage, navigator = outcome.frame.stage, outcome.navigator
    health, origin = inspect(outcome.frame.timing.excerpt, stage.info), navigator.network.origin
    rate_mhz = stage.info.sample_rate_hz / 1e6
    levels_db = np.round(health.spectrum_db.astype(float), 1).tolist()
    return View(
        {station.id: (station.x_m, station.y_m) for station in navigator.network.placed},
        (origin.lat, origin.lon, origin.alt_m) if origin else None,
        _profiles(outcome),
        Spectrum(
            -rate_mhz / 2, rate_mhz / len(levels_db), levels_db, round(health.level_dbfs, 1), health.clipped_share
        ),
        smoothed,
        outcome.other_method,
    )


def _profiles(outcome: Outcome) -> list[Profile]:
    timing, place = outcome.frame.timing, outcome.report.track or outcome.report.fix
    if timing.correlation is None or timing.result is None:
        return []
    stations = {station.code: station for station in outcome.navigator.network.stations}
    profiles, picked_us = [], _picked_us(outcome)
    for item in delay_profiles(timing.correlation, timing.result, PROFILE_LEAD_POINTS):
        if (station := stations.get(item.code)) is None:
            continue  # an unlisted code, fitted only to cancel it
        # The receiver's clock says nothing of absolute delay, so the position sets the axis's zero.
        zero_us = (
            math.hypot(station.x_m - place.x_m, station.y_m - place.y_m) / SPEED_OF_LIGHT_M_S * 1e6
            if place and station.placed
            else 0.0
        )
        delays_us = zero_us + item.offsets_s * 1e6
        profiles.append(
            Profile(
                station.id,
                float(delays_us[0]),
                float(delays_us[1] - delays_us[0]),
                _db(item.before),
                _db(item.after),
                _db(np.array([item.threshold]))[0],
                float(delays_us[np.argmax(item.before)]),
                [(zero_us + offset_s * 1e6, _db(np.array([level]))[0]) for offset_s, level in item.paths],
                zero_us if item.heard else None,
                zero_us + picked_us[station.id] if station.id in picked_us else None,
            )
        )
    return profiles


def _picked_us(outcome: Outcome) -> dict[str, float]:
    """If the paper's method is running: how long after each first path its peak lies."""
    paper = outcome.report if outcome.navigator.is_paper else outcome.other_method
    firsts_s = {arrival.station_id: arrival.toa_s for arrival in outcome.frame.timing.arrivals}
    return {
        station.id: wrap(station.toa_s - firsts_s[station.id], outcome.frame.stage.signal.period_s) * 1e6
        for station in (paper.stations if paper else ())
        if station.toa_s is not None and station.id in firsts_s
    }
