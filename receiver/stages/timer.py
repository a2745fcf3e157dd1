"""Sample blocks in, one Timing for each frame out."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

from receiver.air.correlator import SHORTEST_S, Band
from receiver.air.interface import AirInterface
from receiver.iq.block import IqBlock, StreamCounters, StreamInfo
from receiver.iq.framing import Chunk, Frame, Framer
from receiver.iq.health import clean
from receiver.network.stations import Network
from receiver.settings import Settings
from receiver.stages.roster import Neighbours, Roster
from receiver.support.arrays import Samples
from receiver.support.constants import SPEED_OF_LIGHT_M_S
from receiver.timing.arrival import Arrival
from receiver.timing.joint import Heard, JointResult, JointTimer
from receiver.timing.paper import strongest_peaks
from receiver.timing.snapshots import Correlation

_LONG_GAP_S = 0.6  # across which a car moves too far for its paths to be followed
_SILENT_TICKS = 4  # of a live source, after which the frame in hand is finished
_LIKELY_FURTHER = 0.6  # of the way between two masts: a weak station is most likely the further one


@dataclass(frozen=True, slots=True)
class Timing:
    time_s: float
    unix_s: float | None
    arrivals: list[Arrival]  # first paths
    reason: str | None  # why there are none
    correlation: Correlation | None
    result: JointResult | None
    excerpt: Samples  # the frame's last chunk, for the spectrum

    def without_detail(self) -> "Timing":
        """Small enough to keep."""
        return Timing(self.time_s, self.unix_s, self.arrivals, self.reason, None, None, self.excerpt[:0].copy())


@dataclass(frozen=True, slots=True)
class Target:
    """What to listen for."""

    signal: AirInterface
    network: Network
    guessed: bool = False  # nothing stated the signal, and none has been heard
    neighbours: Neighbours | None = None  # if given, every cell found is timed, and goes by its code

    @property
    def has_codes(self) -> bool:
        return bool(self.network.stations or self.neighbours)

    def listed_rtds_s(self) -> dict[str, float]:
        return {station.id: station.rtd_s for station in self.network.stations if station.rtd_s is not None}


Aimed = tuple[IqBlock, Target]


class TimingStage:
    """Serves one epoch of one stream. `rtds_s` gives the latest RTDs, which say where to look for weak stations."""

    def __init__(
        self,
        target: Target,
        info: StreamInfo,
        settings: Settings,
        counters: StreamCounters,
        rtds_s: Callable[[], Mapping[str, float]],
    ) -> None:
        self.target, self.signal, self.network, self.info = target, target.signal, target.network, info
        self._counters, self._rtds_s = counters, rtds_s
        self._stations = {station.code: station for station in self.network.stations if station.code is not None}
        self._roster = None if target.neighbours is None else Roster(target.neighbours, self.signal.period_s)
        band = Band.of(info, settings.offset_hz)
        self.signal.check_band(band)
        self._correlator = self.signal.new_correlator(list(self._stations), band)
        if self._roster:
            self._correlator.seek(self._roster.codes())
        self._timer = JointTimer(self._correlator.tuning)
        spans_s = (settings.frame_s, self._correlator.chunk_s, _LONG_GAP_S)
        self._framer = Framer(*(round(span_s * info.sample_rate_hz) for span_s in spans_s))

    def feed(self, block: IqBlock) -> Iterator[Timing]:
        return self._process(self._framer.feed(block))

    def flush(self) -> Iterator[Timing]:
        return self._process(self._framer.flush())

    def _process(self, pieces: Iterable[Chunk | Frame]) -> Iterator[Timing]:
        for piece in pieces:
            if isinstance(piece, Chunk):
                self._excerpt = clean(piece.samples, self.info.clip_level, self._counters)
                self._correlator.feed(Chunk(self._excerpt, piece.index), self._expected_lag_s)
            else:
                yield self._finish(piece)

    def _finish(self, frame: Frame) -> Timing:
        time_s = frame.centre_index / self.info.sample_rate_hz
        unix_s = (self.info.start_utc_ns or 0) / 1e9 + time_s if self.info.has_utc else None
        correlation = self._correlator.finish(frame.centre_index)
        length_s = frame.sample_count / self.info.sample_rate_hz
        if length_s < SHORTEST_S or correlation is None:
            sought = "pilot of any known signal" if self.target.guessed else f"{self.signal.name} pilot"
            sought = sought if self._roster else f"listed {sought}"
            reason = f"no {sought} found: check --signal, or see what `eotd-rx scan` hears"
            if length_s < SHORTEST_S:
                reason = f"the frame holds only {length_s * 1e3:.2g} ms of samples"
            return Timing(time_s, unix_s, [], reason, None, None, self._excerpt)
        self._counters.gaps += correlation.lost_s > 0
        self._counters.lost_samples += round(correlation.lost_s * self.info.sample_rate_hz)
        result = self._timer.measure(correlation)
        while wider := self._correlator.with_strangers(correlation, result.fits):
            correlation, result = wider, self._timer.measure(wider)
        self._correlator.follow(frame.centre_index, result.drift, [heard.code for heard in result.heard])
        if self._roster:
            self._roster.note(time_s, {heard.code: heard.toa_s for heard in result.heard})
            self._correlator.seek(self._roster.codes())
        else:
            result = replace(result, heard=[heard for heard in result.heard if heard.code in self._stations])
        return Timing(
            time_s,
            unix_s,
            self._arrivals(result.heard, correlation.drifts_ppb),
            None,
            correlation,
            result,
            self._excerpt,
        )

    def strongest_peaks(self, timing: Timing) -> list[Arrival]:
        """The paper's arrivals for a frame. The joint fit gives it the crystal's error and no timing."""
        if timing.correlation is None or timing.result is None or not timing.arrivals:
            return []
        snapshots = [item.without_drift(timing.result.drift) for item in timing.correlation.plain()]
        peaks = strongest_peaks(snapshots, self._stations, self._allowed_lag_s, self.signal.period_s)
        # Every code has a highest peak, on the air or not, and the paper has no threshold to tell which.
        on_air = {heard.code for heard in timing.result.heard}
        return self._arrivals([peak for peak in peaks if len(on_air) >= 3 or peak.code in on_air], {})

    def _arrivals(self, heard: list[Heard], drifts_ppb: Mapping[int, tuple[float, float]]) -> list[Arrival]:
        arrivals = []
        for item in heard:
            name = str(item.code) if self._roster else self._stations[item.code].id
            toa_s = item.toa_s % self.signal.period_s
            drift_ppb, sigma_ppb = drifts_ppb.get(item.code, (None, 0.0))
            arrivals.append(
                Arrival(
                    name, toa_s, item.sigma_s, item.snr_db, drift_ppb, sigma_ppb, item.own_sigma_s, item.false_sigma_s
                )
            )
        return arrivals

    def _allowed_lag_s(self, first_code: int, second_code: int) -> tuple[float, float] | None:
        """The RTD between two stations, and the flight time between their masts."""
        first, second = self._stations[first_code], self._stations[second_code]
        rtds_s = self._rtds_s()
        if first.id not in rtds_s or second.id not in rtds_s:
            return None
        apart_m = math.dist((first.x_m, first.y_m, first.z_m), (second.x_m, second.y_m, second.z_m))
        return rtds_s[second.id] - rtds_s[first.id], apart_m / SPEED_OF_LIGHT_M_S

    def _expected_lag_s(self, strongest_code: int, weak_code: int) -> float | None:
        if self._roster:
            return self._roster.expected_lag_s(strongest_code, weak_code)
        allowed = self._allowed_lag_s(strongest_code, weak_code)
        return None if allowed is None else allowed[0] + _LIKELY_FURTHER * allowed[1]


@dataclass(frozen=True, slots=True)
class TimedFrame:
    timing: Timing
    stage: TimingStage


def timed_frames(
    blocks: Iterable[Aimed | None], new_stage: Callable[[Target, StreamInfo], TimingStage]
) -> Iterator[TimedFrame | None]:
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
                stage, epoch = new_stage(target, block.info), block.epoch
            yield from (TimedFrame(timing, stage) for timing in stage.feed(block))
        yield None
    if stage:
        yield from (TimedFrame(timing, stage) for timing in stage.flush())
