"""The one rule that chooses the station list and the signal.

The list is the one given, else the one beside the recording, else the stream's own. The signal is the one given,
else the list's, else the source's, else whichever is heard in the samples.
"""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from receiver.air import SIGNALS, air_interface
from receiver.air.correlator import SHORTEST_S, Band
from receiver.air.interface import SEARCH_S, AirInterface
from receiver.air.listen import holding, listen
from receiver.errors import InputError
from receiver.iq.block import IqBlock, Source, StreamCounters, StreamInfo
from receiver.iq.excerpt import joined
from receiver.iq.files.layout import MissingFactError
from receiver.iq.files.recording import Recording
from receiver.iq.files.sidecars import STATIONS, sidecar
from receiver.iq.framing import Chunk
from receiver.network.station_list import ListOptions, StationList, Stations
from receiver.network.stations import Network
from receiver.settings import Settings
from receiver.stages.timer import Aimed, Target
from receiver.support.text import Text

log = logging.getLogger("eotd")

_FIRST_RETRY_S, _LAST_RETRY_S = 1.0, 16.0  # listening is slower than real time, so it is tried ever less often


def list_beside(data: Path, what: str) -> Path:
    if not (path := sidecar(data, STATIONS)).is_file():
        raise MissingFactError(f"no station list: give --stations FILE, or put one beside the {what} as {path.name}")
    return path


def stated_signal(given: str | None, stations: StationList | None, info: StreamInfo) -> AirInterface | None:
    name = given or (stations.signal if stations else None) or info.signal
    return air_interface(name) if name else None


def signals_in(band: Band) -> list[AirInterface]:
    return holding(band, map(air_interface, SIGNALS))


class Choice:
    """A file is read at once: a live source may be long in coming, and a bad list should not wait for it."""

    def __init__(
        self, source: Source | None, stations: Stations | None, options: ListOptions, settings: Settings
    ) -> None:
        if stations is None and isinstance(source, Recording):
            stations = list_beside(source.path, "recording")
        self._own = None if stations is None else StationList(stations, options)
        self._options, self._settings = options, settings
        self._sent: tuple[str, StationList] | None = None

    def _list(self, info: StreamInfo) -> StationList:
        if self._own:
            return self._own
        if info.stations_csv is None:
            raise InputError("no station list: the source sends none, so give --stations FILE")
        if self._sent is None or self._sent[0] != info.stations_csv:
            text = Text("the stream's station list", info.stations_csv)
            self._sent = (info.stations_csv, StationList(text, self._options))
        return self._sent[1]

    def candidates(self, info: StreamInfo) -> list[Target]:
        """The stated signal, or else each that both the band and the list allow."""
        stations, band = self._list(info), Band.of(info, self._settings.offset_hz)
        stated = stated_signal(self._settings.signal, stations, info)
        targets, refusals = [], []
        for signal in holding(band, [stated]) if stated else signals_in(band):
            try:
                # Which of an export's sites are in use is known only once their cells have said who they are.
                targets.append(
                    Target(signal, Network(()) if stations.matches_identities(signal) else stations.network(signal))
                )
            except InputError as error:
                refusals.append((signal.code_count, error))
        if not targets:
            raise max(refusals, key=lambda refusal: refusal[0])[1]
        return targets

    def aim(self, blocks: Iterable[IqBlock | None]) -> Iterator[Aimed | None]:
        """Each block with what to listen for in it. Blocks are held back only while the signal is in doubt."""
        epoch, listener = None, None
        for block in blocks:
            if block and block.epoch != epoch:
                yield from listener.release() if listener else ()
                band = Band.of(block.info, self._settings.offset_hz)
                epoch, listener = block.epoch, _Listener(self.candidates(block.info), band, self._list(block.info))
            if listener:
                yield from listener.take(block) if block else listener.release()
            if block is None:
                yield None
        yield from listener.release() if listener else ()


class _Listener:
    """Until a signal is heard, the first candidate stands in, so that every frame still gets its report."""

    def __init__(self, candidates: list[Target], band: Band, stations: StationList) -> None:
        self._candidates, self._band, self._stations = {target.signal: target for target in candidates}, band, stations
        self._target = replace(candidates[0], guessed=len(candidates) > 1 or not candidates[0].network.stations)
        self._held: list[IqBlock] = []
        self._next_index, self._retry_s = 0, _FIRST_RETRY_S

    def take(self, block: IqBlock) -> Iterator[Aimed]:
        if self._held and block.index != self._held[-1].end_index:
            yield from self.release()
        if not self._target.guessed or block.index < self._next_index:
            yield block, self._target
            return
        self._held.append(block)
        if block.resume_index or block.end_index - self._held[0].index >= SEARCH_S * self._band.sample_rate_hz:
            yield from self.release()

    def release(self) -> Iterator[Aimed]:
        held, self._held = self._held, []
        if held and held[-1].end_index - held[0].index >= SHORTEST_S * self._band.sample_rate_hz:
            samples = joined(held, SEARCH_S, StreamCounters()).samples
            if signal := listen(Chunk(samples, 0), self._band, self._candidates):
                self._target = self._candidates[signal]
                if len(self._candidates) > 1:
                    log.info("nothing states the signal; %s is heard", signal.name)
                if self._stations.matches_identities(signal):
                    cells = signal.scan(Chunk(samples, 0), self._band, deep=True)
                    self._target = Target(signal, self._stations.network(signal, cells))
            self._next_index = held[0].index + round(self._retry_s * self._band.sample_rate_hz)
            self._retry_s = min(2 * self._retry_s, _LAST_RETRY_S)
        return ((block, self._target) for block in held)
