"""The one rule for the station list: the one given, else the one beside the source's file, else the stream's own."""

from dataclasses import replace
from pathlib import Path

from receiver.air import SIGNALS, air_interface
from receiver.errors import InputError
from receiver.iq.files.layout import MissingFactError
from receiver.iq.files.sidecars import STATIONS, sidecar
from receiver.message import Option
from receiver.network.station_list import ListOptions, StationList, Stations
from receiver.network.stations import Network
from receiver.observables.epoch import Stream
from receiver.support.text import Text


def list_if_any(data: Path) -> Path | None:
    return path if (path := sidecar(data, STATIONS)).is_file() else None


def list_beside(data: Path, what: str) -> Path:
    if (path := list_if_any(data)) is None:
        name = sidecar(data, STATIONS).name
        raise MissingFactError(
            "no station list: give ", Option("--stations", "FILE"), f", or put one beside the {what} as {name}"
        )
    return path


class Lists:
    """A file is read at once: a live source may be long in coming, and a bad list should not wait for it."""

    def __init__(
        self, stations: Stations | None, beside: Path | None, options: ListOptions, guided: bool, unlisted: bool = False
    ) -> None:
        """A survey or GNSS makes the work `guided`, and sets the axes. If `unlisted`, only a given list is used."""
        self._options, self._guided, self._unlisted = options, guided, unlisted
        if stations is None and beside and not unlisted:
            stations = list_if_any(beside)
        self._own = None if stations is None else StationList(stations, options, guided)
        self._sent: tuple[str, StationList] | None = None
        self._last: tuple[Stream | None, Network] | None = None

    def of(self, sent: str | None) -> StationList | None:
        """`sent` is the text of the stream's own list."""
        if self._own or self._unlisted or sent is None:
            return self._own
        if self._sent is None or self._sent[0] != sent:
            self._sent = (sent, StationList(Text("the stream's station list", sent), self._options, self._guided))
        return self._sent[1]

    def network(self, stream: Stream | None) -> Network:
        """For the epochs of that stream, or of a table. It is empty if there is no list."""
        if self._last is None or self._last[0] is not stream:
            self._last = stream, self._network(stream)
        return self._last[1]

    def _network(self, stream: Stream | None) -> Network:
        if (stations := self.of(stream.stations_csv if stream else None)) is None:
            return Network(())
        if stream is None:
            return stations.network(None)
        signal = air_interface(stream.signal)
        if stations.signal not in (None, signal.name):
            raise InputError(f"the station list is of {stations.signal}, and the observables of {signal.name}")
        if not stations.matches_identities(signal):
            return stations.network(signal)
        return Network(()) if stream.guessed else stations.network(signal, {c.code: c.identity for c in stream.cells})

    def suited(self, stream: Stream, signal: str | None) -> Stream:
        """A stream whose signal is only a guess, with the guess that suits the list or the stated signal."""
        for name in [signal] if signal else [stream.signal, *SIGNALS]:
            try:
                self._network(guess := replace(stream, signal=name))
            except InputError:
                continue
            return guess
        return stream
