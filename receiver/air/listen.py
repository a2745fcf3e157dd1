"""Finding out from the samples which air interface they hold."""

from collections.abc import Iterable

from receiver.air.correlator import Band
from receiver.air.interface import AirInterface, check_length
from receiver.errors import InputError
from receiver.iq.framing import Chunk


def holding(band: Band, signals: Iterable[AirInterface]) -> list[AirInterface]:
    """Those that fit in the band. If none does, the least demanding one says why."""
    fitting, refusals = [], []
    for signal in signals:
        try:
            signal.check_band(band)
            fitting.append(signal)
        except InputError as error:
            refusals.append((signal.min_rate_hz, error))
    if not fitting:
        raise min(refusals, key=lambda refusal: refusal[0])[1]
    return fitting


def listen(chunk: Chunk, band: Band, signals: Iterable[AirInterface]) -> AirInterface | None:
    check_length(chunk, band)
    return next((signal for signal in surest_first(signals) if signal.hears(chunk, band)), None)


def surest_first(signals: Iterable[AirInterface]) -> list[AirInterface]:
    """Another signal can mimic a short code's few lines."""
    return sorted(signals, key=lambda signal: -signal.period_s)
