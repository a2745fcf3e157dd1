"""Where reports go: standard output, a track file and NMEA."""

from dataclasses import dataclass
from pathlib import Path

from receiver.message import Option
from receiver.output import terminal
from receiver.output.nmea import NmeaServer
from receiver.output.smoothed import SmoothedTrack
from receiver.output.track_files import TrackFile, check_track_path, require_origin
from receiver.report import TrackPoint
from receiver.step import Step


@dataclass(frozen=True, slots=True)
class ResultOptions:
    json: bool = False
    track: Path | None = None
    nmea: str | None = None
    force: bool = False


class Results:
    def __init__(self, options: ResultOptions) -> None:
        self._options = options
        if options.track:
            check_track_path(options.track, options.force)
        self._nmea = NmeaServer(options.nmea) if options.nmea else None
        self._track: TrackFile | None = None
        self._smoother = SmoothedTrack()

    def write(self, step: Step, smoothing: bool = False) -> list[TrackPoint]:
        """Returns the smoothed points that may have changed, if a file or `smoothing` calls for them."""
        options, report, origin = self._options, step.report, step.network.origin
        if options.track and self._track is None:
            self._track = TrackFile(options.track, origin, options.force)
        if self._nmea:
            require_origin(origin, Option("--nmea"))
            self._nmea.send(report, step.altitude_m)
        tail: list[TrackPoint] = []
        if self._track or smoothing:
            final = self._smoother.add(step)
            tail = self._smoother.tail()
            if self._track:
                self._track.write(final, tail)
        terminal.emit(terminal.json_line(report) if options.json else terminal.text_line(report))
        return tail

    def close(self) -> None:
        if self._track:
            self._track.close()
        if self._nmea:
            self._nmea.close()
