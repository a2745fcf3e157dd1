"""A recording of any format, streamed in bounded memory."""

import logging
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from receiver.errors import InputError
from receiver.iq.block import BLOCK_S, Fact, IqBlock, StreamCounters, StreamInfo, mark_of
from receiver.iq.files.formats import open_layout
from receiver.iq.files.layout import MissingFactError, Run
from receiver.iq.files.names import NameFacts, facts_in_name
from receiver.iq.files.sidecars import base_path, main_file
from receiver.iq.health import check_format
from receiver.iq.options import SourceOptions
from receiver.message import Message, Option, as_in
from receiver.support.arrays import Samples
from receiver.support.text import unreadable
from receiver.support.units import checked_rate_hz, format_hz, format_utc

log = logging.getLogger("eotd")

_HEAD_SAMPLES = 4096
_SEPARATE_S = 60.0  # a capture stamped this late was recorded separately; one less late follows a gap


@dataclass(frozen=True, slots=True)
class _Stretch:
    run: Run
    info: StreamInfo
    epoch: int


class Recording:
    live, lag_s, has_backlog = False, 0.0, False

    def __init__(self, path: Path, options: SourceOptions) -> None:
        self.path = main_file(path)
        self.name = str(self.path)
        self.counters = StreamCounters()
        self._options = options
        named = facts_in_name(base_path(self.path).name)
        try:
            self._layout = open_layout(self.path, options, named)
        except OSError as error:
            raise unreadable(self.path, error) from error
        try:
            self._check_layout()
            self._stretches = self._place_runs(named)
        except InputError:
            self.close()
            raise
        self.info = self._stretches[0].info
        self.first_index = self._stretches[0].run.index
        self.end_index = max(stretch.run.index + stretch.run.count for stretch in self._stretches)
        self.sample_count = sum(stretch.run.count for stretch in self._stretches)

    def _check_layout(self) -> None:
        layout, channel = self._layout, self._options.channel
        if not any(run.count for run in layout.runs):
            raise InputError(f"{self.name} holds no samples")
        if channel is not None and not 0 <= channel < layout.channels:
            raise InputError(
                Option("--channel"), f" {channel}: {self.name} has {layout.channels} channel(s), counted from 0"
            )
        if channel is None and layout.channels > 1:
            log.warning(
                Message(
                    f"{self.name} has {layout.channels} channels: reading channel 0 (see ", Option("--channel"), ")"
                )
            )
        if layout.spare_bytes:
            log.warning("%s ends mid-sample: its last %d byte(s) are ignored", self.name, layout.spare_bytes)

    def _settle(
        self, fact: str, option: Option, stated: float | None, stored: float | None, named: float | None
    ) -> float | None:
        if stated is not None:
            self._layout.origins[fact] = option.flag
            return stated
        if stored is None:
            self._layout.origins[fact] = "file name"
            return named
        return stored

    def _place_runs(self, named: NameFacts) -> list[_Stretch]:
        layout, options = self._layout, self._options
        rate_hz = self._settle(
            "sample rate", Option("--rate"), options.sample_rate_hz, layout.sample_rate_hz, named.sample_rate_hz
        )
        if rate_hz is None:
            raise MissingFactError(
                f"{self.name} does not say its sample rate: give ", Option("--rate"), as_in("--rate", "2.4M")
            )
        checked_rate_hz(rate_hz, f"{self.name} ({layout.origins.get('sample rate', 'metadata')})")
        first = layout.runs[0]
        centre_hz = self._settle("centre", Option("--freq"), options.centre_hz, first.centre_hz, named.centre_hz)
        if first.utc_ns is None:
            first = replace(first, utc_ns=named.utc_ns)
            layout.origins["start"] = "file name"
        head = self._read(first, 0, min(first.count, _HEAD_SAMPLES))
        check_format(head, self.name, layout.datatype.name)
        start_ns = _start_utc_ns(first, rate_hz)
        info = StreamInfo(rate_hz, centre_hz, start_ns, layout.datatype.clip_level, layout.signal, None, mark_of(head))
        stretches, shift = [_Stretch(first, info, 0)], 0
        for run in layout.runs[1:]:
            last = stretches[-1]
            run = replace(run, index=run.index + (0 if run.index_is_stated else shift))
            start_ns, info, broken = _start_utc_ns(run, rate_hz), last.info, False
            if start_ns is not None and info.start_utc_ns is not None and not run.index_is_stated:
                late_s = (start_ns - info.start_utc_ns) / 1e9
                if late_s >= max(_resolution_s(run.utc_ns, first.utc_ns), 1.5 / rate_hz):
                    count = round(late_s * rate_hz)
                    shift += count
                    run, broken = replace(run, index=run.index + count, index_is_guess=True), late_s > _SEPARATE_S
            if options.centre_hz is None and run.centre_hz not in (None, info.centre_hz):
                info, broken = replace(info, centre_hz=run.centre_hz), True
            broken |= run.index < last.run.index + last.run.count
            stretches.append(_Stretch(run, info, last.epoch + broken))
        return stretches

    def blocks(self, start_index: int = 0) -> Iterator[IqBlock]:
        size = max(round(BLOCK_S * self.info.sample_rate_hz), 4096)
        for stretch, following in zip(self._stretches, [*self._stretches[1:], None], strict=True):
            run = stretch.run
            end = run.index + run.count
            continues = following is not None and following.epoch == stretch.epoch
            resume = following.run.index if following and continues and following.run.index > end else None
            for first in range(max(start_index - run.index, 0), run.count, size):
                count = min(size, run.count - first)
                last = first + count == run.count
                samples, guess = self._read(run, first, count), run.index_is_guess and first == 0
                resume_index = resume if last else None
                yield IqBlock(samples, run.index + first, stretch.info, stretch.epoch, resume_index, guess, run.gain_db)
            if following and end > start_index:
                self.counters.restarts += not continues
                if resume is not None:
                    self.counters.note_gap(resume - end)

    def peek(self, index: int, length_s: float) -> list[IqBlock]:
        """Unbroken blocks of about that length, from the next sample at or after that index. Nothing is counted."""
        counters, self.counters = self.counters, StreamCounters()
        run: list[IqBlock] = []
        try:
            for block in self.blocks(index):
                if run and (block.index, block.epoch) != (run[-1].end_index, run[-1].epoch):
                    break
                run.append(block)
                if block.end_index - run[0].index >= length_s * block.info.sample_rate_hz:
                    break
        finally:
            self.counters = counters
        return run

    @property
    def span_s(self) -> float:
        return (self.end_index - self.first_index) / self.info.sample_rate_hz

    def share_before(self, index: int) -> float:
        return (index - self.first_index) / max(self.end_index - self.first_index, 1)

    def reads(self, path: Path) -> bool:
        return path.exists() and (
            path.samefile(self.path) or os.path.samestat(path.stat(), os.fstat(self._layout.file.fileno()))
        )

    def _bytes(self, first_byte: int, count: int) -> NDArray[np.uint8]:
        raw = np.empty(count, np.uint8)
        self._layout.file.seek(first_byte)
        if self._layout.file.readinto(raw) != count:  # type: ignore[attr-defined]
            raise InputError(f"{self.name} is shorter than its header says")
        return raw

    def _read(self, run: Run, first: int, count: int) -> Samples:
        layout, width = self._layout, self._layout.datatype.sample_bytes
        if layout.q_offset_bytes is None:
            stride = width * layout.channels
            raw = self._bytes(run.first_byte + first * stride, count * stride)
            samples = layout.datatype.decode(raw.reshape(count, -1, width)[:, self._options.channel or 0].ravel())
        else:
            byte = run.first_byte + first * width // 2
            parts = [self._bytes(byte + offset, count * width // 2) for offset in (0, layout.q_offset_bytes)]
            samples = np.stack([layout.datatype.components(part) for part in parts], axis=1).view(np.complex64)[:, 0]
        return samples.conj() if self._options.conjugate else samples

    def facts(self) -> list[Fact]:
        layout, info = self._layout, self.info
        rate_hz = info.sample_rate_hz
        start_ns = None if info.start_utc_ns is None else info.start_utc_ns + round(self.first_index / rate_hz * 1e9)
        values = {
            "format": layout.datatype.name,
            "sample rate": format_hz(rate_hz, "sps"),
            "centre": None if info.centre_hz is None else format_hz(info.centre_hz),
            "start": None if start_ns is None else format_utc(start_ns, 6),
            "signal": info.signal,
            "channels": str(layout.channels),
        }
        if gains_db := sorted({run.gain_db for run in layout.runs if run.gain_db is not None}):
            values["gain"] = " to ".join(f"{db:g}" for db in dict.fromkeys((gains_db[0], gains_db[-1]))) + " dB"
        length = f"{self.sample_count} samples, {self.sample_count / rate_hz:.6g} s"
        runs = f" in {len(self._stretches)} captures over {self.span_s:.6g} s" if len(self._stretches) > 1 else ""
        return [
            Fact("file", self.name, layout.kind),
            *(
                Fact(name, value or "unknown", layout.origins.get(name, "metadata") if value else "")
                for name, value in values.items()
            ),
            Fact("length", length + runs, "file size"),
        ]

    def close(self) -> None:
        self._layout.file.close()


def _resolution_s(*stamps_ns: int | None) -> float:
    """The last digit that the stamps have, with room for rounding in floats."""
    digits = next((digit for digit in range(9) if any((ns or 0) % 10 ** (digit + 1) for ns in stamps_ns)), 9)
    return 0.999 * 10.0 ** (digits - 9)


def _start_utc_ns(run: Run, rate_hz: float) -> int | None:
    return None if run.utc_ns is None else run.utc_ns - round(run.index / rate_hz * 1e9)
