"""What navigation hands to the outputs after each epoch."""

from collections.abc import Callable
from dataclasses import dataclass

from receiver.network.stations import Network
from receiver.report import Report
from receiver.support.arrays import Real
from receiver.surveying.model import Survey


@dataclass(frozen=True, slots=True)
class Step:
    """One epoch's report, and what lies behind it. The best track is `report.track`."""

    report: Report
    network: Network  # the stations in use, on the report's axes
    survey: Survey | None  # the one in use: given, or learnt while GNSS lasted
    altitude_m: float | None  # the receiver's, if the user or a list on the globe has said anything of it
    is_paper: bool
    # Rows of time, x, y, vx and vy along the best track's last SMOOTHED_FRAMES, or None without a track.
    # Smoothing costs time, so it is done by this call, which must come before the navigator's next step.
    smoothed: Callable[[], Real] | None
