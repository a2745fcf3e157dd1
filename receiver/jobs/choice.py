"""The one rule that chooses the station list and the signal.

The list is the one given, else the one beside the recording, else the stream's own. The signal is the one given,
else the list's, else the source's, else whichever is heard in the samples. A survey takes the list's place, and
with GNSS there need be no list.
"""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from receiver.air import SIGNALS, air_interface
from receiver.air.cell import Cell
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
from receiver.iq.interference import without_interference
from receiver.message import Option
from receiver.network.station_list import ListOptions, StationList, Stations
from receiver.network.stations import Network
from receiver.settings import Settings
from receiver.stages.roster import Neighbours
from receiver.stages.timer import Aimed, Target
from receiver.support.progress import Progress, no_progress
from receiver.support.text import Text

log = logging.getLogger("eotd")

_FIRST_RETRY_S, _LAST_RETRY_S = 1.0, 16.0  # listening is slower than real time, so it is tried ever less often
_ENOUGH_CELLS = 4  # for a fix with one to spare; a search that finds fewer goes deep


def list_if_any(data: Path) -> Path | None:
    return path if (path := sidecar(data, STATIONS)).is_file() else None


def list_beside(data: Path, what: str) -> Path:
    if (path := list_if_any(data)) is None:
        name = sidecar(data, STATIONS).name
        raise MissingFactError(
            "no station list: give ", Option("--stations", "FILE"), f", or put one beside the {what} as {name}"
        )
    return path


def stated_signal(given: str | None, stations: StationList | None, info: StreamInfo) -> AirInterface | None:
    name = given or (stations.signal if stations else None) or info.signal
    return air_interface(name) if name else None


def signals_in(band: Band) -> list[AirInterface]:
    return holding(band, map(air_interface, SIGNALS))


class Choice:
    """A file is read at once: a live source may be long in coming, and a bad list should not wait for it."""

    def __init__(
        self,
        source: Source | None,
        stations: Stations | None,
        options: ListOptions,
        settings: Settings,
        known: Neighbours | None = None,
        deep: bool = False,
    ) -> None:
        """With `known`, every cell found is timed. If it holds any, they are sought in place of an unasked list's."""
        self._options, self._settings, self._known, self._deep = options, settings, known, deep
        self._searched: dict[tuple[AirInterface, Band], list[Cell]] = {}  # kept for when a recording is played again
        if stations is None and isinstance(source, Recording) and not known:
            stations = list_beside(source.path, "recording") if known is None else list_if_any(source.path)
        self._own = None if stations is None else StationList(stations, options, known is not None)
        self._sent: tuple[str, StationList] | None = None

    def _list(self, info: StreamInfo) -> StationList | None:
        if self._own or self._known:
            return self._own
        if info.stations_csv is None:
            if self._known is None:
                raise InputError("no station list: the source sends none, so give ", Option("--stations", "FILE"))
            return None
        if self._sent is None or self._sent[0] != info.stations_csv:
            text = Text("the stream's station list", info.stations_csv)
            self._sent = (info.stations_csv, StationList(text, self._options, self._known is not None))
        return self._sent[1]

    def _target(self, signal: AirInterface, network: Network, heard: Sequence[Cell] = ()) -> Target:
        if self._known is None:
            return Target(signal, network)
        codes = [s.code for s in network.stations if s.code is not None] + [cell.code for cell in heard]
        known = {
            code: [other for other in others if other < signal.code_count]
            for code, others in self._known.items()
            if code < signal.code_count
        }
        return Target(signal, network, neighbours=dict.fromkeys(codes, codes) | known, searched=tuple(heard))

    def _heard_target(
        self, target: Target, chunk: Chunk, band: Band, stations: StationList | None, progress: Progress
    ) -> Target:
        """Once the signal is heard, its cells may say more of what to listen for."""
        signal = target.signal
        if stations and stations.matches_identities(signal):
            cells = signal.scan(chunk, band, True, progress)
            return self._target(signal, stations.network(signal, cells), cells)
        if target.has_codes:
            return target
        if not self._searched.get((signal, band)):
            cells = [] if self._deep else signal.scan(chunk, band)
            if self._deep or (len(cells) < _ENOUGH_CELLS and not signal.search_is_whole):
                cells = signal.scan(chunk, band, True, progress)
            self._searched[signal, band] = cells
        return self._target(signal, target.network, self._searched[signal, band])

    def candidates(self, info: StreamInfo) -> list[Target]:
        """The stated signal, or else each that both the band and the list allow."""
        stations, band = self._list(info), Band.of(info, self._settings.offset_hz)
        stated = stated_signal(self._settings.signal, stations, info)
        targets, refusals = [], []
        for signal in holding(band, [stated]) if stated else signals_in(band):
            try:
                # Which of an export's sites are in use is known only once their cells have said who they are.
                unlisted = stations is None or stations.matches_identities(signal)
                targets.append(
                    self._target(signal, stations.network(signal) if stations and not unlisted else Network(()))
                )
            except InputError as error:
                refusals.append((signal.code_count, error))
        if not targets:
            raise max(refusals, key=lambda refusal: refusal[0])[1]
        return [replace(target, stream_mark=info.stream_mark) for target in targets]

    def aim(self, blocks: Iterable[IqBlock | None], searching: Progress = no_progress) -> Iterator[Aimed | None]:
        """Each block with what to listen for in it. Blocks are held back only while the signal is in doubt."""
        epoch, listener = None, None
        for block in blocks:
            if block and block.epoch != epoch:
                yield from listener.release() if listener else ()
                band = Band.of(block.info, self._settings.offset_hz)
                learn = partial(self._heard_target, band=band, stations=self._list(block.info), progress=searching)
                epoch, listener = block.epoch, _Listener(self.candidates(block.info), band, learn)
            if listener:
                yield from listener.take(block) if block else listener.release()
            if block is None:
                yield None
        yield from listener.release() if listener else ()


class _Listener:
    """Until a signal is heard, the first candidate stands in, so that every frame still gets its report."""

    def __init__(self, candidates: list[Target], band: Band, learn: Callable[[Target, Chunk], Target]) -> None:
        self._candidates, self._band, self._learn = {target.signal: target for target in candidates}, band, learn
        self._target = replace(candidates[0], guessed=len(candidates) > 1 or not candidates[0].has_codes)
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
            samples = without_interference(joined(held, SEARCH_S, StreamCounters()).samples, self._band.sample_rate_hz)
            if signal := listen(Chunk(samples, 0), self._band, self._candidates):
                if len(self._candidates) > 1:
                    log.info("nothing states the signal; %s is heard", signal.name)
                self._target = replace(
                    self._learn(self._candidates[signal], Chunk(samples, 0)), stream_mark=self._target.stream_mark
                )
            self._next_index = held[0].index + round(self._retry_s * self._band.sample_rate_hz)
            self._retry_s = min(2 * self._retry_s, _LAST_RETRY_S)
        return ((block, self._target) for block in held)
