"""The one rule that chooses what to listen for.

The signal is the one given, else the list's, else the source's, else whichever is heard in the samples. A survey takes
the list's place, and with GNSS there need be no list.
"""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from receiver.air import SIGNALS, air_interface
from receiver.air.cell import Cell, by_code
from receiver.air.correlator import SHORTEST_S, Band
from receiver.air.interface import SEARCH_S, AirInterface
from receiver.air.listen import holding, listen
from receiver.errors import InputError
from receiver.iq.block import IqBlock, Source, StreamCounters, StreamInfo
from receiver.iq.excerpt import joined
from receiver.iq.files.recording import Recording
from receiver.iq.framing import Chunk
from receiver.iq.interference import without_interference
from receiver.jobs.lists import Lists, list_beside, list_if_any
from receiver.jobs.look_ahead import LookAhead
from receiver.message import Message, Option
from receiver.network.opencellid import identities
from receiver.network.station_list import ListOptions, StationList, Stations
from receiver.network.stations import Network
from receiver.settings import Settings
from receiver.stages.roster import Neighbours
from receiver.stages.timer import Aimed, Target
from receiver.support import limits
from receiver.support.progress import Progress, no_progress
from receiver.support.text import read_text

log = logging.getLogger("eotd")

_FIRST_RETRY_S, _LAST_RETRY_S = 1.0, 16.0  # listening is slower than real time, so it is tried ever less often
_MOST_KEPT_CHARACTERS = limits.MAX_RECORD_BYTES // 8  # of a list; JSON may take six bytes for one
_ENOUGH_CELLS = 4  # for a fix with one to spare; a search that finds fewer goes deep


def stated_signal(given: str | None, stations: StationList | None, info: StreamInfo) -> AirInterface | None:
    name = given or (stations.signal if stations else None) or info.signal
    return air_interface(name) if name else None


def signals_in(band: Band) -> list[AirInterface]:
    return holding(band, map(air_interface, SIGNALS))


def _text_beside(recording: Path, options: ListOptions) -> str | None:
    """Of a list that is kept and not used, so that a fault in it stops nothing."""
    path = list_if_any(recording)
    try:
        return read_text(path, _MOST_KEPT_CHARACTERS, options.encoding).content if path else None
    except InputError:
        return None


class Choice:
    def __init__(
        self,
        source: Source | None,
        stations: Stations | None,
        options: ListOptions,
        settings: Settings,
        known: Neighbours | None = None,
        deep: bool = False,
        observing: bool = False,
        ahead: LookAhead | None = None,
    ) -> None:
        """With `known`, every cell found is timed. If it holds any, they are sought in place of an unasked list's.

        When `observing` no list is needed: with none, every cell found is timed. The cells are searched for in any
        case, so that their identities can be kept. With `ahead`, a deep search also takes the cells found further on.
        """
        self._settings, self._known, self._deep, self._observing = settings, known, deep, observing
        self._searched: dict[tuple[AirInterface, Band], list[Cell]] = {}  # kept for when a recording is played again
        self._ahead = ahead
        beside = source.path if isinstance(source, Recording) else None
        if stations is None and beside and known is None and not observing:
            list_beside(beside, "recording")
        unlisted = bool(known) or (observing and deep)
        self.lists = Lists(stations, beside, options, known is not None, unlisted)
        self._set_aside = _text_beside(beside, options) if unlisted and observing and beside else None

    def _list(self, info: StreamInfo) -> StationList | None:
        stations = self.lists.of(info.stations_csv)
        if stations is None and self._known is None and not self._observing:
            raise InputError("no station list: the source sends none, so give ", Option("--stations", "FILE"))
        return stations

    def _target(self, signal: AirInterface, network: Network, listed: bool, heard: Sequence[Cell] = ()) -> Target:
        if self._known is None and listed:
            return Target(signal, network, searched=tuple(heard))
        codes = [s.code for s in network.stations if s.code is not None] + [cell.code for cell in heard]
        known = {
            code: [other for other in others if other < signal.code_count]
            for code, others in (self._known or {}).items()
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
            return self._target(signal, stations.network(signal, identities(cells)), True, cells)
        if target.has_codes:
            return self._searched_target(target, chunk, band) if self._observing else target
        deep = self._deep or (self._observing and self._known is None)
        if not self._searched.get((signal, band)):
            cells = [] if deep else signal.scan(chunk, band)
            if deep or (len(cells) < _ENOUGH_CELLS and not signal.search_is_whole):
                cells = signal.scan(chunk, band, True, progress)
            if deep and cells and self._ahead:
                cells = list(by_code([*cells, *self._ahead.cells(signal, band)]).values())
            self._searched[signal, band] = cells
        return self._target(signal, target.network, stations is not None, self._searched[signal, band])

    def _searched_target(self, target: Target, chunk: Chunk, band: Band) -> Target:
        """With what a quick search says, which changes nothing of what is listened for."""
        cells = target.signal.scan(chunk, band)
        unlisted = {cell.code for cell in cells} - {station.code for station in target.network.stations}
        if unlisted and target.neighbours is None:
            codes = ", ".join(map(str, sorted(unlisted)))
            log.warning(
                Message(f"the list lacks code {codes}, which may go untimed; ", Option("--listen"), " times every cell")
            )
        return replace(target, searched=tuple(cells))

    def candidates(self, info: StreamInfo) -> list[Target]:
        """The stated signal, or else each that both the band and the list allow."""
        stations, band = self._list(info), Band.of(info, self._settings.offset_hz)
        stated = stated_signal(self._settings.signal, stations, info)
        targets, refusals = [], []
        for signal in holding(band, [stated]) if stated else signals_in(band):
            try:
                # Which of an export's sites are in use is known only once their cells have said who they are.
                unlisted = stations is None or stations.matches_identities(signal)
                network = stations.network(signal) if stations and not unlisted else Network(())
                targets.append(self._target(signal, network, stations is not None))
            except InputError as error:
                refusals.append((signal.code_count, error))
        if not targets:
            raise max(refusals, key=lambda refusal: refusal[0])[1]
        text = stations.text if stations else self._set_aside or info.stations_csv
        text = text if text and len(text) <= _MOST_KEPT_CHARACTERS else None
        return [replace(target, stream_mark=info.stream_mark, stations_csv=text) for target in targets]

    def aim(self, blocks: Iterable[IqBlock | None], searching: Progress = no_progress) -> Iterator[Aimed | None]:
        """Each block with what to listen for in it. Blocks are held back only while the signal is in doubt."""
        epoch, listener = None, None
        for block in blocks:
            if block and block.epoch != epoch:
                yield from listener.release() if listener else ()
                band = Band.of(block.info, self._settings.offset_hz)
                learn = partial(self._heard_target, band=band, stations=self._list(block.info), progress=searching)
                epoch, listener = block.epoch, _Listener(self.candidates(block.info), band, learn, self._observing)
            if listener:
                yield from listener.take(block) if block else listener.release()
            if block is None:
                yield None
        yield from listener.release() if listener else ()


class _Listener:
    """Until a signal is heard, the first candidate stands in, so that every frame still gets its report."""

    def __init__(
        self, candidates: list[Target], band: Band, learn: Callable[[Target, Chunk], Target], search: bool
    ) -> None:
        """With `search`, it learns from the first samples even if nothing is in doubt."""
        self._candidates, self._band, self._learn = {target.signal: target for target in candidates}, band, learn
        self._target = replace(candidates[0], guessed=len(candidates) > 1 or not candidates[0].has_codes)
        self._held: list[IqBlock] = []
        self._unsearched = search and not self._target.guessed
        self._next_index, self._retry_s = 0, _FIRST_RETRY_S

    def take(self, block: IqBlock) -> Iterator[Aimed]:
        if self._held and block.index != self._held[-1].end_index:
            yield from self.release()
        if not (self._target.guessed or self._unsearched) or block.index < self._next_index:
            yield block, self._target
            return
        self._held.append(block)
        if block.resume_index or block.end_index - self._held[0].index >= SEARCH_S * self._band.sample_rate_hz:
            yield from self.release()

    def release(self) -> Iterator[Aimed]:
        held, self._held = self._held, []
        if held and held[-1].end_index - held[0].index >= SHORTEST_S * self._band.sample_rate_hz:
            samples = without_interference(joined(held, SEARCH_S, StreamCounters()).samples, self._band.sample_rate_hz)
            if self._unsearched:
                self._target = self._learn(self._target, Chunk(samples, 0))
            elif signal := listen(Chunk(samples, 0), self._band, self._candidates):
                if len(self._candidates) > 1:
                    log.info("nothing states the signal; %s is heard", signal.name)
                self._target = replace(
                    self._learn(self._candidates[signal], Chunk(samples, 0)),
                    stream_mark=self._target.stream_mark,
                    stations_csv=self._target.stations_csv,
                )
            self._next_index = held[0].index + round(self._retry_s * self._band.sample_rate_hz)
            self._retry_s = min(2 * self._retry_s, _LAST_RETRY_S)
        self._unsearched &= not held  # a later change of target would break the timing
        return ((block, self._target) for block in held)
