"""Scored frames to the figures that are published."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from receiver.report import E911_LIMITS_M, ELLIPSE_95, FixReport, TrackReport
from transmitter_sim.evaluation.bound import percentile_m
from transmitter_sim.evaluation.trial import ScoredFrame

PERCENTS = (50, 67, 95)
SETTLING_S = 10.0  # live tracks are scored after this
HIT_M = 125.0  # the paper's own measure


def percentiles_m(errors_m: Iterable[float]) -> tuple[float, ...]:
    values = np.array(list(errors_m) or [np.inf])
    return tuple(float(value) for value in np.percentile(values, PERCENTS, method="inverted_cdf"))


@dataclass(frozen=True, slots=True)
class Summary:
    frames: int
    fix_share: float
    hit_share: float
    fix_m: tuple[float, ...]  # at PERCENTS
    track_m: tuple[float, ...]
    smoothed_m: tuple[float, ...]
    bound_m: tuple[float, ...] | None
    ellipse_share: float | None  # of fixes whose 95 % ellipse holds the truth
    track_ellipse_share: float | None  # the same of the live track, after settling
    tracks: float  # different best tracks in a run after settling, on average; 1 means never lost

    @property
    def meets_e911(self) -> bool:
        return all(self.fix_m[PERCENTS.index(percent)] <= limit_m for percent, limit_m in E911_LIMITS_M.items())


def _inside(places: Iterable[tuple[FixReport | TrackReport | None, ScoredFrame]]) -> list[bool]:
    errors = ((np.subtract((place.x_m, place.y_m), frame.truth_m), place) for place, frame in places if place)
    return [error_m @ np.linalg.pinv(place.covariance_m2) @ error_m <= ELLIPSE_95 for error_m, place in errors]


def summarise(runs: list[list[ScoredFrame]]) -> Summary:
    frames = [frame for run in runs for frame in run]
    settled = [
        [frame for frame in run if frame.report.time_s >= run[0].report.time_s + SETTLING_S - 1e-6] or run
        for run in runs
    ]
    errors_m = [frame.error_m(frame.report.fix) for frame in frames]
    inside = _inside((frame.report.fix, frame) for frame in frames)
    tracked = _inside((frame.report.track, frame) for run in settled for frame in run)
    bounds_m2 = [frame.bound_m2 for frame in frames if frame.bound_m2 is not None]
    return Summary(
        len(frames),
        len(inside) / len(frames),
        float(np.mean(np.array(errors_m) <= HIT_M)),
        percentiles_m(errors_m),
        percentiles_m(frame.error_m(frame.report.track) for run in settled for frame in run),
        percentiles_m(frame.error_m(frame.smoothed_m) for frame in frames),
        tuple(percentile_m(bounds_m2, percent) for percent in PERCENTS) if len(bounds_m2) == len(frames) else None,
        float(np.mean(inside)) if inside else None,
        float(np.mean(tracked)) if tracked else None,
        float(
            np.mean([len({frame.report.track.id if frame.report.track else None for frame in run}) for run in settled])
        ),
    )
