"""Sample blocks in, one Timing for each frame out."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from operator import attrgetter

from receiver.advice import CHECK_SIGNAL
from receiver.air.cell import Cell, by_code
from receiver.air.correlator import SHORTEST_S, Band, lock_is_lost
from receiver.air.interface import AirInterface
from receiver.iq.block import IqBlock, StreamCounters, StreamInfo
from receiver.iq.framing import Chunk, Frame, Framer
from receiver.iq.health import clean
from receiver.iq.interference import without_interference
from receiver.network.rtd import ListedRtds
from receiver.network.stations import Network
from receiver.observables.epoch import Epoch, FoundCell, Observable, PathFit, Peaks, SignalId, Stream
from receiver.settings import Settings
from receiver.stages.continuity import LossWatch, Unbroken, is_likely_loss, unbroken_part
from receiver.stages.missing_time import MissingTime
from receiver.stages.roster import Neighbours, Roster
from receiver.support.arrays import Samples
from receiver.support.constants import SPEED_OF_LIGHT_M_S
from receiver.timing.joint import Heard, JointResult, JointTimer
from receiver.timing.paper import correlations, peak_candidates
from receiver.timing.snapshots import Correlation

_LONG_GAP_S = 0.6  # across which a car moves too far for its paths to be followed
_SCRAP_S = 0.019
_BROKEN = "samples went missing in this frame"
_SILENT_TICKS = 4  # of a live source, after which the frame in hand is finished
_LIKELY_FURTHER = 0.6  # of the way between two masts: a weak station is most likely the further one


@dataclass(frozen=True, slots=True)
class Timing:
    """A frame's observables, and the samples and fits behind them, which are too large to keep."""

    epoch: Epoch
    correlation: Correlation | None
    result: JointResult | None
    excerpt: Samples  # the frame's last chunk, for the spectrum


@dataclass(frozen=True, slots=True)
class Target:
    """What to listen for."""

    signal: AirInterface
    network: Network
    guessed: bool = False  # nothing stated the signal, and none has been heard
    neighbours: Neighbours | None = None  # if given, every cell found is timed, and goes by its code
    stream_mark: str | None = None
    searched: tuple[Cell, ...] = ()  # what a blind search said, if one was made
    stations_csv: str | None = None  # the text of the list, to keep with the observables

    @property
    def has_codes(self) -> bool:
        return bool(self.network.stations or self.neighbours)

    def found_cells(self) -> tuple[FoundCell, ...]:
        return tuple(map(FoundCell.of, by_code(self.searched).values()))


Aimed = tuple[IqBlock, Target]


class TimingStage:
    """Serves one stream between restarts. The list's RTDs, or those expected, say where weak stations are."""

    def __init__(
        self, target: Target, info: StreamInfo, settings: Settings, counters: StreamCounters, number: int
    ) -> None:
        self.target, self.signal, self.network, self.info = target, target.signal, target.network, info
        self._counters, self._listed = counters, ListedRtds(self.network, self.signal.synchronised)
        self._rtds_s: Mapping[str, float] = {s.id: s.rtd_s for s in self.network.stations if s.rtd_s is not None}
        self._told_rtds = False
        self._stations = {station.code: station for station in self.network.stations if station.code is not None}
        self._roster = None if target.neighbours is None else Roster(target.neighbours, self.signal.period_s)
        band = Band.of(info, settings.offset_hz)
        self.signal.check_band(band)
        self.stream = Stream(
            self.signal.name,
            info.centre_hz and abs(info.centre_hz + settings.offset_hz),
            number,
            settings.frame_s,
            target.guessed,
            target.stream_mark,
            target.stations_csv,
            target.found_cells(),
        )
        self._correlator = self.signal.new_correlator(sorted(self._stations), band)
        if self._roster:
            self._correlator.seek(self._roster.codes())
        self._losses = LossWatch(counters, self.signal.period_s, info.sample_rate_hz)
        self.missing = MissingTime()
        self._tail: Chunk | None = None
        self._next_index: int | None = None
        self._seams: list[int] = []  # the indices after gaps of guessed length, in frames that are not finished
        self._timer = JointTimer(self._correlator.tuning)
        spans_s = (settings.frame_s, self._correlator.chunk_s, _LONG_GAP_S)
        self._framer = Framer(*(round(span_s * info.sample_rate_hz) for span_s in spans_s))

    def expect(self, rtds_s: Mapping[str, float]) -> None:
        """These RTDs take the place of the list's, as a reference receiver's do."""
        self._rtds_s, self._told_rtds = rtds_s, True

    def feed(self, block: IqBlock) -> Iterator[Timing]:
        if self._next_index not in (None, block.index):
            self._losses.note_gap(block.index / self.info.sample_rate_hz)
        if block.index_is_guess:
            self._seams.append(block.index)
            span = (self._next_index or block.index, block.index)
            self.missing.note_guess(*(index / self.info.sample_rate_hz for index in span))
        self._next_index = block.resume_index or block.end_index
        return self._process(self._framer.feed(block))

    def flush(self) -> Iterator[Timing]:
        return self._process(self._framer.flush())

    def _process(self, pieces: Iterable[Chunk | Frame]) -> Iterator[Timing]:
        for piece in pieces:
            if isinstance(piece, Chunk):
                self._excerpt = clean(piece.samples, self.info.clip_level, self._counters)
                chunk = Chunk(without_interference(self._excerpt, self.info.sample_rate_hz), piece.index)
                # A scrap at the end of a frame is no use by itself.
                if self._tail is None or len(chunk.samples) >= _SCRAP_S * self.info.sample_rate_hz:
                    self._tail = chunk
                self._correlator.feed(chunk, self._expected_lag_s)
            else:
                timing = self._finish(piece)
                if not self._told_rtds:
                    names = [station.id for station in self.network.stations]
                    rtds = self._listed.at(timing.epoch.time_s, timing.epoch.unix_s, names)
                    self._rtds_s = {name: rtd.rtd_s for name, rtd in rtds.items()}
                yield timing
                self._seams = [index for index in self._seams if index > piece.centre_index]

    def _finish(self, frame: Frame) -> Timing:
        """A frame with a break is timed on one side of it: before, or else in its last chunk by a fresh lock."""
        rate_hz, tail, self._tail = self.info.sample_rate_hz, self._tail, None
        timing, length_s, lost_index = self._timed(frame)
        if lost_index is None:
            return timing
        self._correlator.unlock()
        self._losses.silent_from_s = lost_index / rate_hz
        assert tail is not None
        index = max(math.ceil(lost_index), tail.index)
        if (count := tail.index + len(tail.samples) - index) < _SCRAP_S * rate_hz / 2:
            return timing
        self._correlator.feed(Chunk(tail.samples[-count:], index), self._expected_lag_s)
        again, again_s, lost_index = self._timed(Frame(index + count / 2, count), True)
        if lost_index is not None:
            self._correlator.unlock()
        return again if _hears(again) and (again_s > length_s or not _hears(timing)) else timing

    def _timed(self, frame: Frame, again: bool = False) -> tuple[Timing, float, float | None]:
        """Also the length that was timed, and the index from which the pilots must be found again."""
        correlation = self._correlator.finish(frame.centre_index)
        lost_s = correlation.lost_s if correlation else 0.0
        after_loss = bool(correlation and correlation.new_lock and self._losses.codes)
        self.missing.note_loss(lost_s * after_loss)
        timed = self._time(frame, correlation, again)
        self.missing.note_loss(lost_s * (not after_loss))
        return timed

    def _time(self, frame: Frame, correlation: Correlation | None, again: bool) -> tuple[Timing, float, float | None]:
        rate_hz = self.info.sample_rate_hz
        time_s, length_s = frame.centre_index / rate_hz, frame.sample_count / rate_hz
        if length_s < SHORTEST_S:
            return self._timing(time_s, f"the frame holds only {length_s * 1e3:.2g} ms of samples"), 0.0, None
        if correlation is None:
            return self._timing(time_s, self._no_pilot_reason()), 0.0, None
        part = unbroken_part(correlation, 1 / rate_hz, [index / rate_hz - time_s for index in self._seams])
        lost_index = None if part.lost_from_s is None else frame.centre_index + part.lost_from_s * rate_hz
        self._count_loss(correlation, part, time_s, length_s)
        if part.correlation is None:
            return self._timing(time_s, _BROKEN), 0.0, lost_index
        time_s += part.middle_s
        correlation, result = self._measure(part.correlation)
        codes = [heard.code for heard in result.heard]
        self._correlator.follow(frame.centre_index, result.drift, codes)
        if self._losses.codes and not (again or correlation.new_lock or len(correlation.cancelled[0].codes) > 1):
            # Windows that the pilots have left may hold their aliases, if only the strongest one's.
            if self._losses.jump_s(time_s, result.heard, fewest=1):
                return self._timing(time_s, _BROKEN), 0.0, 0.0
            if lock_is_lost(self._losses.codes, codes):
                length_s, lost_index = 0.0, lost_index or 0.0
        return self._accept(time_s, correlation, result), min(length_s, part.length_s), lost_index

    def _no_pilot_reason(self) -> str:
        sought = "pilot of any known signal" if self.target.guessed else f"{self.signal.name} pilot"
        sought = sought if self._roster else f"listed {sought}"
        return f"no {sought} found: {CHECK_SIGNAL}"

    def _count_loss(self, correlation: Correlation, part: Unbroken, time_s: float, length_s: float) -> None:
        if correlation.lost_s:
            self._losses.note_loss(time_s + length_s / 2, lost_s=correlation.lost_s)
        elif part.shift and is_likely_loss(part.shift[1], self.signal.period_s):
            self._losses.note_loss(time_s + part.shift[0], part.shift[1])

    def _measure(self, correlation: Correlation) -> tuple[Correlation, JointResult]:
        """With any unlisted stations that would drown the listed ones."""
        result = self._timer.measure(correlation)
        while wider := self._correlator.with_strangers(correlation, result.fits):
            correlation, result = wider, self._timer.measure(wider)
        return correlation, result

    def _accept(self, time_s: float, correlation: Correlation, result: JointResult) -> Timing:
        """The next frame is judged and searched by this one."""
        self._losses.note_frame(time_s, correlation.clock_error + result.drift, result.heard)
        arrivals = self._arrivals(result.heard, correlation.drifts_ppb)
        if self._roster:
            self._roster.note(time_s, {heard.code: heard.toa_s for heard in result.heard})
            self._correlator.seek(self._roster.codes())
        else:
            result = replace(result, heard=[heard for heard in result.heard if heard.code in self._stations])
        self.missing.note_timed(time_s)
        epoch = replace(self._timing(time_s, None).epoch, observables=arrivals)
        return Timing(epoch, correlation, result, self._excerpt)

    def _timing(self, time_s: float, reason: str | None) -> Timing:
        time_s = self.missing.true_s(time_s)
        unix_s = (self.info.start_utc_ns or 0) / 1e9 + time_s if self.info.has_utc else None
        return Timing(Epoch(time_s, unix_s, (), reason, stream=self.stream), None, None, self._excerpt)

    def with_peaks(self, timing: Timing) -> Epoch:
        """The frame's epoch with the peaks for the paper's method. The joint fit gives it the crystal's error."""
        if timing.correlation is None or timing.result is None or not timing.epoch.observables:
            return replace(timing.epoch, peaks=())
        snapshots = [item.without_drift(timing.result.drift) for item in timing.correlation.plain()]
        profiles, tap_s = correlations(snapshots), snapshots[0].passband.tap_s
        # A code's window holds its first path. It also holds the strongest listed peak plus their RTD.
        pivots_s = {item.signal_id.code: [item.toa_s] for item in timing.epoch.observables}
        if listed := [code for code in profiles if code in self._stations]:
            serving = max(listed, key=lambda code: profiles[code][1].max())
            serving_s = float(profiles[serving][0][profiles[serving][1].argmax()])
            for code in listed:
                if allowed := self._allowed_lag_s(serving, code):
                    pivots_s.setdefault(code, []).append(serving_s + allowed[0])
        peaks = (
            Peaks(code, tap_s, peak_candidates(*profile, pivots_s.get(code, ()), self.signal.period_s))
            for code, profile in profiles.items()
        )
        return replace(timing.epoch, peaks=tuple(peaks))

    def _arrivals(self, heard: list[Heard], drifts_ppb: Mapping[int, tuple[float, float]]) -> tuple[Observable, ...]:
        arrivals = []
        for item in heard:
            toa_s = item.toa_s % self.signal.period_s
            drift_ppb, sigma_ppb = drifts_ppb.get(item.code, (None, 0.0))
            arrivals.append(
                Observable(
                    str(item.code),
                    toa_s,
                    item.sigma_s,
                    item.snr_db,
                    drift_ppb,
                    sigma_ppb,
                    item.own_sigma_s,
                    item.false_sigma_s,
                    SignalId(self.signal.name, self.stream.carrier_hz, item.code),
                    paths=tuple(map(PathFit._make, item.paths)),
                )
            )
        return tuple(arrivals)

    def _allowed_lag_s(self, first_code: int, second_code: int) -> tuple[float, float] | None:
        """The RTD between two stations, and the flight time between their masts."""
        first, second = self._stations[first_code], self._stations[second_code]
        rtds_s = self._rtds_s
        if not all(station.placed and station.id in rtds_s for station in (first, second)):
            return None
        apart_m = math.dist((first.x_m, first.y_m, first.z_m), (second.x_m, second.y_m, second.z_m))
        return rtds_s[second.id] - rtds_s[first.id], apart_m / SPEED_OF_LIGHT_M_S

    def _expected_lag_s(self, strongest_code: int, weak_code: int) -> float | None:
        if self._roster:
            return self._roster.expected_lag_s(strongest_code, weak_code)
        allowed = self._allowed_lag_s(strongest_code, weak_code)
        return None if allowed is None else allowed[0] + _LIKELY_FURTHER * allowed[1]


def _hears(timing: Timing) -> bool:
    """Whether any of the cells that are listened for was timed."""
    return bool(timing.result and timing.result.heard)


@dataclass(frozen=True, slots=True)
class TimedFrame:
    timing: Timing
    stage: TimingStage


class Timer:
    """Starts a stage for each stream, and for each change of what is listened for."""

    def __init__(self, settings: Settings, counters: StreamCounters) -> None:
        self._settings, self._counters = settings, counters
        self._stage: TimingStage | None = None
        self._rtds_s: Mapping[str, float] | None = None

    def expect(self, rtds_s: Mapping[str, float]) -> None:
        """From now on these RTDs, and not the list's, say where to look for weak stations."""
        self._rtds_s = rtds_s
        if self._stage:
            self._stage.expect(rtds_s)

    def epochs(self, blocks: Iterable[Aimed | None]) -> Iterator[Epoch]:
        return map(attrgetter("timing.epoch"), filter(None, self.frames(blocks)))  # a loop would hold a whole frame

    def frames(self, blocks: Iterable[Aimed | None]) -> Iterator[TimedFrame | None]:
        """Also yields None after every block or silence, so that the caller can do other work."""
        stage: TimingStage | None = None
        epoch = silent_ticks = 0
        for item in blocks:
            silent_ticks = silent_ticks + 1 if item is None else 0
            changed = item is not None and (stage is None or item[0].epoch != epoch or item[1] is not stage.target)
            if stage and (changed or silent_ticks == _SILENT_TICKS):
                yield from (TimedFrame(timing, stage) for timing in stage.flush())
            if item is not None:
                block, target = item
                if stage is None or changed:
                    missing = stage.missing if stage and block.epoch == epoch else MissingTime()
                    number, epoch = stage.stream.number + 1 if stage else 0, block.epoch
                    self._stage = stage = TimingStage(target, block.info, self._settings, self._counters, number)
                    stage.missing = missing
                    if self._rtds_s is not None:
                        stage.expect(self._rtds_s)
                yield from (TimedFrame(timing, stage) for timing in stage.feed(block))
            yield None
        if stage:
            yield from (TimedFrame(timing, stage) for timing in stage.flush())
