"""An observables file in the place of samples."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from receiver.errors import InputError
from receiver.iq.options import SourceOptions
from receiver.message import Option
from receiver.observables.epoch import Epoch, Stream
from receiver.options import SOURCE
from receiver.settings import Settings

_SLACK_S = 1e-3  # so that rounding never decides whether a frame is in a span


def refuse_sample_options(path: Path, source: SourceOptions) -> None:
    """How the samples were to be read was settled when they were observed. A carrier may still be stated."""
    source.refuse_radio_settings(path)
    if stated := source.stated(option for option in SOURCE if option.keyword != "centre_hz"):
        raise InputError(Option(stated[0].flag), f" is for samples, and {path} holds observables")


def agreeing(epochs: Iterable[Epoch], settings: Settings, carrier_hz: float | None = None) -> Iterator[Epoch]:
    """The epochs, as long as they are of what the user has stated. A stated carrier replaces their own."""
    own: Stream | None = None
    stream: Stream | None = None
    for epoch in epochs:
        if epoch.stream and epoch.stream is not own:
            _check(own := epoch.stream, settings)
            stream = replace(own, carrier_hz=carrier_hz or own.carrier_hz)
        yield replace(epoch, stream=stream) if epoch.stream and carrier_hz else epoch


def _check(stream: Stream, settings: Settings) -> None:
    if settings.period_s is not None:
        raise InputError(Option("--period"), " is for measurements: observables have their signal's own")
    if settings.signal and settings.signal.lower() != stream.signal and not stream.guessed:
        raise InputError(
            f"the observables are of {stream.signal}, and ", Option("--signal"), f" says {settings.signal}"
        )
    if settings.frame_s not in (Settings().frame_s, stream.frame_s):
        raise InputError(Option("--frame"), " is for samples, and observables keep the frames that they were made with")


def within(epochs: Iterable[Epoch], duration_s: float | None, start_s: float = 0.0) -> Iterator[Epoch]:
    """Those in a span that counts from the first one. The time runs on across a restart of the stream."""
    elapsed_s, last_s = 0.0, math.inf
    for epoch in epochs:
        elapsed_s, last_s = elapsed_s + max(epoch.time_s - last_s, 0.0), epoch.time_s
        if duration_s and elapsed_s and elapsed_s + _SLACK_S >= start_s + duration_s:
            return
        if elapsed_s + _SLACK_S >= start_s:
            yield epoch
    if elapsed_s + _SLACK_S < start_s:
        raise InputError(Option("--start"), f" {start_s:g} is past the end of the observables")
