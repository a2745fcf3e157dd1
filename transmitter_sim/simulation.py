"""A scenario as one receiver hears it."""

import math
from collections.abc import Callable, Iterator
from itertools import count

import msgspec
import numpy as np

from receiver.errors import InputError
from receiver.iq.block import IqBlock, StreamInfo
from receiver.network.station_files import format_network
from receiver.support.arrays import Real, Samples
from transmitter_sim.channel import Medium, Propagation, Rays
from transmitter_sim.motion import position_m
from transmitter_sim.radio import FrontEnd
from transmitter_sim.scenario import Mobile, Scenario
from transmitter_sim.traced import TracedPropagation
from transmitter_sim.waveforms.gold127 import PilotWaveform
from transmitter_sim.waveforms.lte import LteWaveform
from transmitter_sim.waveforms.tiles import TILE_S, Waveform
from transmitter_sim.waveforms.umts import DenseUmtsWaveform, UmtsWaveform

# Simulated time always starts here, so that two runs of one scenario share a calibration.
START_UTC_NS = 1_735_689_600 * 10**9  # 2025-01-01


def _waveform_of(scenario: Scenario) -> Callable[[Scenario, Medium, FrontEnd], Waveform]:
    channel = scenario.channel
    if scenario.signal == "umts":
        dense = channel.paths or channel.taps or scenario.diversity or channel.filter_error_db is not None
        return DenseUmtsWaveform if dense else UmtsWaveform
    return LteWaveform if scenario.signal == "lte" else PilotWaveform


class Simulation:
    def __init__(self, scenario: Scenario, at_reference: bool = False) -> None:
        self.scenario = scenario
        self.mobile, radio, self.start_s, stamp_s = scenario.mobile, scenario.radio, 0.0, 0.0
        if at_reference:
            if (reference := scenario.reference) is None:
                raise InputError(f"scenario {scenario.name} has no [reference] section, so there is no second stream")
            self.mobile = Mobile(x_m=reference.x_m, y_m=reference.y_m)
            radio = msgspec.structs.replace(radio, crystal_ppm=reference.crystal_ppm)
            self.start_s, stamp_s = reference.start_s, reference.start_s + reference.stamp_error_s
        self.front_end = FrontEnd(scenario, radio, at_reference)
        traced = scenario.channel.paths is not None and not at_reference
        self.propagation: Medium = (
            TracedPropagation(scenario) if traced else Propagation(scenario, self.mobile, at_reference)
        )
        self._waveform = _waveform_of(scenario)(scenario, self.propagation, self.front_end)
        rate_hz = radio.sample_rate_hz
        self.frame_samples = round(scenario.frame_s * rate_hz)
        self.burst_samples = min(round((scenario.burst_s or scenario.frame_s) * rate_hz), self.frame_samples)
        self._tile_samples = round(TILE_S * rate_hz)
        self._last_tile: tuple[int, Samples] | None = None
        self._level = (-1, 0.0)
        self.info = StreamInfo(
            rate_hz,
            scenario.carrier_hz,
            START_UTC_NS + round(stamp_s * 1e9),
            1 - 2.0 ** (1 - radio.bits) if radio.bits else None,
            scenario.signal,
            format_network(scenario.network()),
        )

    def true_time_s(self, index: float) -> float:
        return self.start_s + index / self.front_end.true_rate_hz

    def rays(self, index: float) -> Rays:
        return self.propagation.rays(int(index // self.frame_samples), self.true_time_s(index))

    def truth_m(self, time_s: float) -> Real:
        """Where the mobile is at a time on the stream's clock."""
        return position_m(self.mobile, self.true_time_s(time_s * self.info.sample_rate_hz))

    def _tile(self, index: int) -> Samples:
        """Samples are always made in the same tiles, so that how they are asked for cannot change them."""
        if self._last_tile is None or self._last_tile[0] != index:
            frame_start = index - index % self.frame_samples
            length = min(self._tile_samples, frame_start + self.frame_samples - index)
            if self._level[0] != frame_start:  # a radio's gain holds for a frame
                self._level = (frame_start, float(self.rays(frame_start).powers.sum()) * self._waveform.band_share)
            signal_power = self._level[1]
            gain = self.front_end.gain(signal_power)
            samples = self._waveform.tile(self.rays(index + length / 2), gain, self.true_time_s(index), length)
            self._last_tile = (index, self.front_end.receive(samples, index, gain, signal_power))
        return self._last_tile[1]

    def samples(self, index: int, length: int) -> Samples:
        parts, end = [], index + length
        while index < end:
            offset = index % self.frame_samples % self._tile_samples
            parts.append(self._tile(index - offset)[offset : offset + end - index])
            index += len(parts[-1])
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def bursts(self, duration_s: float | None) -> Iterator[tuple[int, int]]:
        """The first and end index of what is sent in each frame."""
        last = math.inf if duration_s is None else round(duration_s * self.info.sample_rate_hz)
        for start in count(0, self.frame_samples):
            if start >= last:
                return
            yield start, int(min(start + self.burst_samples, last))

    def blocks(self, duration_s: float | None = None, block_samples: int | None = None) -> Iterator[IqBlock]:
        size = block_samples or self._tile_samples
        for start, end in self.bursts(duration_s):
            resume = start + self.frame_samples
            for index in range(start, end, size):
                pausing = index + size >= end and end < resume
                yield IqBlock(
                    self.samples(index, min(size, end - index)), index, self.info, 0, resume if pausing else None
                )
