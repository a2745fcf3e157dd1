"""Everything the window draws of one frame."""

import math

import msgspec
import numpy as np

from receiver.air import air_interface
from receiver.iq.block import IqBlock, StreamCounters, StreamInfo
from receiver.iq.health import clean, inspect
from receiver.observables.epoch import Epoch
from receiver.output.cells import heard_cells
from receiver.output.messages import PROFILE_LEAD_POINTS, Profile, Spectrum, Surveyed, View
from receiver.pipeline import Outcome
from receiver.report import Report, TrackPoint
from receiver.stages.naming import by_listed_name
from receiver.stages.timer import Target
from receiver.step import Step
from receiver.support.arrays import Real, Samples
from receiver.support.constants import SPEED_OF_LIGHT_M_S
from receiver.surveying.model import Survey
from receiver.timing.arrival import wrap
from receiver.timing.profiles import delay_profiles

_MOST_STREET_POINTS = 1200


def _db(powers: Real) -> list[float]:
    return list(np.round(10 * np.log10(np.clip(powers.astype(float), 1e-3, 1e20)), 1).tolist())


class Views:
    def __init__(self, listening: bool) -> None:
        self._listening = listening
        self._survey: Survey | None = None
        self._surveyed: Surveyed | None = None

    def of(self, outcome: Outcome, smoothed: list[TrackPoint]) -> View:
        timing = outcome.frame.timing
        view = self.without_samples(timing.epoch, outcome.step, outcome.other_method, smoothed)
        spectrum = _spectrum(timing.excerpt, outcome.frame.stage.info)
        return msgspec.structs.replace(view, profiles=_profiles(outcome), spectrum=spectrum)

    def without_samples(
        self, epoch: Epoch, step: Step, other_method: Report | None, smoothed: list[TrackPoint]
    ) -> View:
        origin, stream = step.network.origin, epoch.stream
        if (survey := step.survey) is not self._survey:
            self._survey, self._surveyed = survey, _surveyed(survey) if survey else None
        return View(
            {station.id: (station.x_m, station.y_m) for station in step.network.placed},
            (origin.lat, origin.lon, origin.alt_m) if origin else None,
            [],
            None,
            smoothed,
            other_method,
            heard_cells(air_interface(stream.signal), stream.cells, epoch.observables)
            if self._listening and stream
            else [],
            self._surveyed,
        )


def first_view(block: IqBlock, target: Target | None) -> View:
    """What can be shown before any frame has been timed: the spectrum, and then what the search found."""
    samples = clean(block.samples, block.info.clip_level, StreamCounters())
    cells = heard_cells(target.signal, target.found_cells(), []) if target else []
    return View({}, None, [], _spectrum(samples, block.info), [], None, cells)


def _spectrum(samples: Samples, info: StreamInfo) -> Spectrum:
    health, rate_mhz = inspect(samples, info), info.sample_rate_hz / 1e6
    levels_db = np.round(health.spectrum_db.astype(float), 1).tolist()
    return Spectrum(
        -rate_mhz / 2, rate_mhz / len(levels_db), levels_db, round(health.level_dbfs, 1), health.clipped_share
    )


def _surveyed(survey: Survey) -> Surveyed:
    """One point of the streets for each square of a grid, as fine as the limit allows."""
    places_m, square_m = np.vstack([drive.places_m for drive in survey.drives]), 4.0
    while len(kept := np.unique(places_m // square_m, axis=0, return_index=True)[1]) > _MOST_STREET_POINTS:
        square_m *= 1.5
    return Surveyed(
        [(x_m, y_m) for x_m, y_m in places_m[kept].round(1).tolist()],
        [((site.x_m, site.y_m), [list(row) for row in site.covariance_m2]) for site in survey.sites],
    )


def _names(outcome: Outcome) -> dict[int, str]:
    """By code. In a survey several cells may have one code, and only the report says which was heard."""
    frame = outcome.frame
    if frame.stage.target.neighbours is None:
        return {station.code: station.id for station in outcome.step.network.stations if station.code is not None}
    by_time = {station.toa_s: station.id for station in outcome.report.stations}
    return {
        int(item.station_id): by_time[item.toa_s] for item in frame.timing.epoch.observables if item.toa_s in by_time
    }


def _profiles(outcome: Outcome) -> list[Profile]:
    timing, place = outcome.frame.timing, outcome.report.track or outcome.report.fix
    if timing.correlation is None or timing.result is None:
        return []
    names, masts = _names(outcome), {station.id: station for station in outcome.step.network.placed}
    profiles, picked_us = [], _picked_us(outcome)
    for item in delay_profiles(timing.correlation, timing.result, PROFILE_LEAD_POINTS):
        if (name := names.get(item.code)) is None:
            continue  # an unlisted code, fitted only to cancel it
        # The receiver's clock says nothing of absolute delay, so the position sets the axis's zero.
        mast = masts.get(name)
        zero_us = (
            math.hypot(mast.x_m - place.x_m, mast.y_m - place.y_m) / SPEED_OF_LIGHT_M_S * 1e6 if place and mast else 0
        )
        delays_us = zero_us + item.offsets_s * 1e6
        profiles.append(
            Profile(
                name,
                float(delays_us[0]),
                float(delays_us[1] - delays_us[0]),
                _db(item.before),
                _db(item.after),
                _db(np.array([item.threshold]))[0],
                float(delays_us[np.argmax(item.before)]),
                [(zero_us + offset_s * 1e6, _db(np.array([level]))[0]) for offset_s, level in item.paths],
                zero_us if item.heard else None,
                zero_us + picked_us[name] if name in picked_us else None,
            )
        )
    return profiles


def _picked_us(outcome: Outcome) -> dict[str, float]:
    """If the paper's method is running: how long after each first path its peak lies."""
    paper = outcome.report if outcome.step.is_paper else outcome.other_method
    named = by_listed_name(outcome.frame.timing.epoch, outcome.step.network)
    firsts_s = {arrival.station_id: arrival.toa_s for arrival in named.observables}
    return {
        station.id: wrap(station.toa_s - firsts_s[station.id], outcome.frame.stage.signal.period_s) * 1e6
        for station in (paper.stations if paper else ())
        if station.toa_s is not None and station.id in firsts_s
    }
