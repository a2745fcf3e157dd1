"""What the receiver says about each frame. These structures are its JSON."""

import math
from collections.abc import Sequence
from typing import Literal

import msgspec
import numpy as np

from receiver.support.arrays import Real

ELLIPSE_95 = 5.991  # chi-squared with two degrees of freedom
SMOOTHED_FRAMES = 60  # the smoother looks this far ahead; older points are final
E911_LIMITS_M = {67: 50.0, 95: 150.0}  # for handset-based location, by percentile

Matrix = list[list[float]]
TrackState = Literal["start", "tentative", "stable"]
PositionSource = Literal["cells", "gnss"]


def ellipse_m(centre_m: tuple[float, float], covariance_m2: Sequence[Sequence[float]], points: int = 49) -> Real:
    """(points, 2) around the 95 % ellipse, anticlockwise."""
    variances_m2, axes = np.linalg.eigh(np.array(covariance_m2))
    turns, (minor_m, major_m) = np.linspace(0, 2 * np.pi, points), np.sqrt(ELLIPSE_95 * np.abs(variances_m2))
    outline_m = complex(*centre_m) + complex(*axes[:, 1]) * (major_m * np.cos(turns) + 1j * minor_m * np.sin(turns))
    return np.column_stack([outline_m.real, outline_m.imag])


class FixReport(msgspec.Struct, frozen=True, omit_defaults=True):
    x_m: float
    y_m: float
    covariance_m2: Matrix
    dop: float
    lat: float | None = None
    lon: float | None = None


def radius_95_m(fix: FixReport) -> float:
    """The longer half axis of its 95 % ellipse."""
    return math.sqrt(ELLIPSE_95 * max(np.linalg.eigvalsh(fix.covariance_m2)))


class TrackReport(msgspec.Struct, frozen=True, omit_defaults=True):
    id: int
    x_m: float
    y_m: float
    state: TrackState
    vx_m_s: float
    vy_m_s: float
    covariance_m2: Matrix
    misses: int  # frames in a row without an observation in the gate
    lat: float | None = None
    lon: float | None = None
    rule_state: int | None = None  # the paper's s1 to s7
    gate: tuple[float, float, float] | None = None  # in the paper's method: the x, y and radius of the next one


class StationReport(msgspec.Struct, frozen=True):
    id: str
    toa_s: float | None = None
    sigma_s: float | None = None
    snr_db: float | None = None
    gtd_s: float | None = None  # against the reference station, whose own is zero
    residual_m: float | None = None  # positive when late
    used: bool = False
    note: str | None = None  # why it was not used


class Report(msgspec.Struct, frozen=True):
    time_s: float
    fix: FixReport | None
    reason: str | None
    track: TrackReport | None
    stations: list[StationReport]
    unix_s: float | None = None  # time_s by the stream's time stamps, if it has any
    source: PositionSource = "cells"  # of the fix and the track
    tracks: list[TrackReport] = []  # every live one, the best among them


class TrackPoint(msgspec.Struct, frozen=True):
    """One point of the smoothed track."""

    track_id: int
    time_s: float
    x_m: float
    y_m: float
    vx_m_s: float
    vy_m_s: float
    unix_s: float | None = None
