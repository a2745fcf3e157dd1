"""A GNSS log's place at each frame, for drawing. The receiver knows nothing of it."""

from gui.launch import GnssChoice
from receiver.errors import InputError
from receiver.message import Message, Option
from receiver.network.gnss.source import Gnss
from receiver.network.stations import GeoOrigin
from receiver.output.messages import Point, View
from receiver.report import Report


class GnssTrail:
    """Open until closed."""

    def __init__(self, choice: GnssChoice, encoding: str | None) -> None:
        self._gnss = Gnss(choice.log, choice.offset_s, encoding)
        self.fault: Message | None = None
        self.close = self._gnss.close

    def place_m(self, report: Report, view: View) -> Point | None:
        gnss, self.fault = self._gnss, None
        if not view.masts and report.fix is None:
            return None
        gnss.origin = GeoOrigin(*view.origin) if view.origin else None
        try:
            if gnss.degrees and gnss.origin is None:
                raise InputError(
                    f"{gnss.name} is in degrees and the masts in metres: give ", Option("--origin", "LAT,LON")
                )
            state = gnss.state(report.time_s, report.unix_s)
        except InputError as error:
            self.fault = Message("The GNSS track is not drawn: ", error)
            return None
        return None if state is None else (float(state[0]), float(state[1]))
