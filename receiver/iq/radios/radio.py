"""A radio as a source."""

from collections.abc import Iterator
from dataclasses import replace

from receiver.errors import InputError
from receiver.iq.block import IDLE_S, Fact, IqBlock, StreamCounters
from receiver.iq.files.layout import MissingFactError
from receiver.iq.options import SourceOptions
from receiver.iq.radios.device import Traits
from receiver.iq.radios.tuner import Tuner
from receiver.iq.streams.drain import Drain
from receiver.message import Option, any_of, as_in, on_command_line
from receiver.support.units import format_hz

_SAMPLE_BYTES = 8
_CLOSE_S = 4.0  # longer than any call to a radio


class Radio:
    live = True

    def __init__(self, name: str, options: SourceOptions) -> None:
        if options.datatype or options.channel:
            raise InputError(f"{name} is a radio, which needs no ", any_of("--format", "--channel"))
        if not options.centre_hz:
            sweep = on_command_line(f"`eotd-rx scan {name} --band N`", in_window="a sweep")
            raise MissingFactError(
                f"{name} needs ", Option("--freq"), as_in("--freq", "806M"), "; ", sweep, " finds one"
            )
        self.name, self.counters, self._options = name, StreamCounters(), options
        self._tuner, self._least_epoch = Tuner(name, options, options.centre_hz), 0
        self.sample_rate_hz = self._tuner.info.sample_rate_hz
        self._last: IqBlock | None = None
        self._guesses_read = self._guesses_given = 0  # of gaps' lengths
        self._drain, self._skips = Drain(self._read, lambda: True), 0
        self._drain.expect(self.sample_rate_hz * _SAMPLE_BYTES)

    def _read(self) -> tuple[tuple[IqBlock, int], int] | None:
        if not (block := self._tuner.read()):
            return None
        self._guesses_read += block.index_is_guess
        return (block, self._guesses_read), block.samples.nbytes

    @property
    def lag_s(self) -> float:
        return self._drain.queued_bytes / _SAMPLE_BYTES / self.sample_rate_hz

    @property
    def has_backlog(self) -> bool:
        return self._drain.waiting

    @property
    def traits(self) -> Traits:
        return self._tuner.traits

    def tune(self, centre_hz: float) -> None:
        """Blocks from before it are dropped."""
        if centre_hz != self._tuner.asked_hz:
            self._least_epoch, self._tuner.asked_hz = self._tuner.epoch + 1, centre_hz

    def blocks(self) -> Iterator[IqBlock | None]:
        """A radio that is still settling is not idle: that takes as long as its samples lag, or else it fails."""
        while True:
            (block, guesses), last = self._drain.take(IDLE_S) or (None, self._guesses_given), self._last
            if block and guesses > self._guesses_given:  # the block that said so may have been skipped
                block, self._guesses_given = replace(block, index_is_guess=True), guesses
            if (newest := block or last) is None or newest.epoch < self._least_epoch:
                continue
            if block and last and block.epoch == last.epoch and block.index > last.end_index:
                self.counters.note_gap(block.index - last.end_index, self._drain.skips > self._skips)
                self._skips = self._drain.skips
            self._last = block or last
            yield block

    def facts(self) -> list[Fact]:
        info, options, port = self._tuner.info, self._options, self._tuner.antenna
        ports = f"one of {', '.join(self.traits.antennas)}"
        return [
            Fact("radio", self.name, self.traits.description),
            Fact("sample rate", format_hz(info.sample_rate_hz, "sps"), "the radio"),
            Fact("centre", format_hz(info.centre_hz or 0.0), "the radio"),
            Fact(
                "gain", f"{self._tuner.gain_db:.1f} dB", "chosen by the level" if options.gain_db is None else "--gain"
            ),
            *([Fact("antenna", port, ports if options.antenna is None else "--antenna")] if port else []),
            *([Fact("bias tee", "on", "--bias-tee")] if options.bias_tee else []),
        ]

    def close(self) -> None:
        if self._drain.close(_CLOSE_S):
            self._tuner.close()
