"""The curves that the map draws."""

import numpy as np

from receiver.output.messages import Point
from receiver.report import Report
from receiver.support.arrays import Real
from receiver.support.constants import SPEED_OF_LIGHT_M_S

CIRCLE = np.column_stack([np.cos(_ANGLES := np.linspace(0, 2 * np.pi, 49)), np.sin(_ANGLES)])
# Dense near zero, so that one curve serves a view of centimetres and one of kilometres.
_ALONG = np.sinh(np.linspace(-12, 12, 97)) / np.sinh(12) * 3


def joined(lines: list[Real]) -> Real:
    """As one line with breaks."""
    return np.vstack([np.zeros((0, 2)), *(part for line in lines for part in ([np.nan, np.nan], line))])[1:]


def hyperbola(reference_m: Point, mast_m: Point, difference_m: float, near_m: Point) -> Real:
    """The points that are `difference_m` further from the mast than from the reference."""
    centre_m, axis_m = np.add(reference_m, mast_m) / 2, np.subtract(reference_m, mast_m) / 2
    focus_m = float(np.hypot(*axis_m))
    if abs(difference_m) / 2 >= 1.01 * focus_m:
        return np.empty((0, 2))
    # In line with both masts the curve is a ray, and noise may take it just past that.
    vertex_m = float(np.clip(difference_m / 2, -focus_m * (1 - 1e-9), focus_m * (1 - 1e-9)))
    along, width_m = axis_m / focus_m, np.sqrt(focus_m**2 - vertex_m**2)
    across = np.array([-along[1], along[0]])
    angles = np.union1d(np.arcsinh((near_m - centre_m) @ across / width_m) + _ALONG, np.linspace(-4, 4, 49))
    return np.asarray(
        centre_m + np.outer(vertex_m * np.cosh(angles), along) + np.outer(width_m * np.sinh(angles), across)
    )


def hyperbolas(report: Report, masts_m: dict[str, Point], most: int) -> dict[str, Real]:
    """Of the strongest stations. The reference's own sectors have none."""
    timed = [station for station in report.stations if station.gtd_s is not None and station.id in masts_m]
    reference = next((station for station in timed if station.gtd_s == 0), None)
    curves: dict[str, Real] = {}
    for station in sorted(timed, key=lambda station: -(station.snr_db or 0)):
        if (
            reference is None
            or station.gtd_s is None
            or masts_m[station.id] == masts_m[reference.id]
            or len(curves) == most
        ):
            continue
        near_m, difference_m = masts_m[reference.id], station.gtd_s * SPEED_OF_LIGHT_M_S
        if report.fix and station.residual_m is not None and reference.residual_m is not None:
            # By way of the residuals, since the map is flat and the masts need not be.
            near_m = (report.fix.x_m, report.fix.y_m)
            own_m, base_m = (float(np.hypot(*np.subtract(masts_m[item.id], near_m))) for item in (station, reference))
            difference_m = own_m - base_m + station.residual_m - reference.residual_m
        curves[station.id] = hyperbola(masts_m[reference.id], masts_m[station.id], difference_m, near_m)
    return curves
