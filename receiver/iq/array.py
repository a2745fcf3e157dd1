"""Samples that are already in memory, as a source."""

from collections.abc import Iterator

import numpy as np

from receiver.errors import InputError
from receiver.iq.block import Fact, IqBlock, StreamCounters, StreamInfo, mark_of
from receiver.iq.options import SourceOptions
from receiver.support.units import format_hz


class ArraySource:
    name = "the array"
    live, lag_s, has_backlog = False, 0.0, False

    def __init__(self, samples: object, options: SourceOptions) -> None:
        try:
            array = np.asarray(samples)
        except ValueError:  # ragged
            array = np.empty(0)
        if options.sample_rate_hz is None or array.ndim != 1 or not np.iscomplexobj(array):
            raise InputError(
                "a source is a path, an endpoint, or an array of samples, which must be complex and "
                "one-dimensional, and needs sample_rate_hz"
            )
        self._samples = np.ascontiguousarray(array.conj() if options.conjugate else array, np.complex64)
        self._info = StreamInfo(options.sample_rate_hz, options.centre_hz, stream_mark=mark_of(self._samples))
        self.counters = StreamCounters()

    def blocks(self) -> Iterator[IqBlock]:
        if len(self._samples):
            yield IqBlock(self._samples, 0, self._info)

    def facts(self) -> list[Fact]:
        count, rate_hz = len(self._samples), self._info.sample_rate_hz
        return [
            Fact("sample rate", format_hz(rate_hz, "sps"), "sample_rate_hz"),
            Fact("length", f"{count} samples, {count / rate_hz:.6g} s", "array size"),
        ]

    def close(self) -> None:
        pass
