"""Finding the sample rate, when nothing is heard at the stated one."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace

from receiver.air.correlator import Band
from receiver.air.interface import AirInterface
from receiver.air.listen import surest_first
from receiver.iq.block import StreamInfo
from receiver.iq.framing import Chunk
from receiver.iq.health import inspect
from receiver.jobs.carriers import WIDE_HZ, Carrier, any_carrier_at, blind_carriers, plain_carriers
from receiver.message import Message, Option, on_command_line
from receiver.support.progress import Progress
from receiver.support.units import format_hz

log = logging.getLogger("eotd")

# USRPs divide one of these by a whole number, whatever rate is asked for.
_COMMON_CLOCKS_HZ, _OTHER_CLOCKS_HZ = (200e6, 100e6), (245.76e6, 250e6, 184.32e6)
SAME_RATE = 150e-6  # a crystal's 120 ppm, and half a sample in 10 ms at 1.92 Msps
_MOST_DIGITS = 6

Shown = Mapping[AirInterface, Sequence[float]]


def shown_rates_hz(chunk: Chunk, stated_hz: float, signals: Sequence[AirInterface]) -> Shown:
    """For each signal, the rates at which the samples seem to hold it. The stated rate may be among them."""
    return {
        signal: [nominal_rate_hz(rate_hz, stated_hz) for rate_hz in signal.sample_rates_hz(chunk.samples, stated_hz)]
        for signal in signals
    }


def nominal_rate_hz(measured_hz: float, stated_hz: float) -> float:
    """What the radio ran at but for its crystal's error: the stated rate, a USRP's nearest, or the roundest."""
    rounded_hz = [float(f"{measured_hz:.{digits}g}") for digits in range(1, _MOST_DIGITS)]
    choices_hz = [stated_hz, *_nearest_hz(stated_hz, _COMMON_CLOCKS_HZ + _OTHER_CLOCKS_HZ), *rounded_hz]
    return next(rate_hz for rate_hz in choices_hz if abs(rate_hz / measured_hz - 1) < SAME_RATE)


def _nearest_hz(stated_hz: float, clocks_hz: Sequence[float]) -> list[float]:
    return list(dict.fromkeys(clock_hz / max(round(clock_hz / stated_hz), 1) for clock_hz in clocks_hz))


def shown_carriers(chunk: Chunk, band: Band, shown: Shown, deep: bool, progress: Progress) -> list[Carrier]:
    """Trying every offset of a wide band takes seconds, so the signal must first have shown itself at this rate."""
    rate_hz = band.sample_rate_hz
    signals = [signal for signal, rates_hz in shown.items() if rate_hz in rates_hz and rate_hz >= WIDE_HZ]
    return blind_carriers(chunk, band, signals, deep, progress)


def carriers_at_shown_rates(chunk: Chunk, band: Band, shown: Shown, deep: bool, progress: Progress) -> list[Carrier]:
    """Searches the whole band at each other sample rate that the samples' autocorrelation suggests."""
    for signal, rates_hz in shown.items():
        for true in _at_other_rates(band, rates_hz, signal):
            carriers = plain_carriers(chunk, true, [signal], signal, deep, progress)
            if carriers := carriers or shown_carriers(chunk, true, {signal: rates_hz}, deep, progress):
                _report(band, true)
                return carriers
    return []


def carriers_at_usrp_rates(
    chunk: Chunk, band: Band, signals: Sequence[AirInterface], deep: bool, progress: Progress
) -> list[Carrier]:
    """Searches at the rates that a USRP would give for the stated one. They are guesses, so only at the centre."""
    for signal in surest_first(signals) if inspect(chunk.samples, StreamInfo(band.sample_rate_hz)).occupied_hz else ():
        for true in _at_other_rates(band, _nearest_hz(band.sample_rate_hz, _COMMON_CLOCKS_HZ), signal):
            if carrier := any_carrier_at(chunk, true, [signal], deep, progress):
                _report(band, true)
                return [carrier]
    return []


def _at_other_rates(band: Band, rates_hz: Sequence[float], signal: AirInterface) -> list[Band]:
    """The band at each of these rates that differs from the stated one and could hold the signal."""
    least_hz = max(signal.min_rate_hz, 2 * abs(band.offset_hz) + signal.widths_hz[0])
    others_hz = [rate_hz for rate_hz in rates_hz if abs(rate_hz / band.sample_rate_hz - 1) > 1e-5]
    return [replace(band, sample_rate_hz=rate_hz) for rate_hz in others_hz if rate_hz >= least_hz]


def _report(stated: Band, true: Band) -> None:
    rates = f"{format_hz(true.sample_rate_hz, 'sps')}, and not {format_hz(stated.sample_rate_hz, 'sps')}"
    advice = Message("Give ", Option("--rate"), f" {true.sample_rate_hz:.1f}", on_command_line(" to every command"))
    log.warning(Message(f"the samples are at {rates}: a radio may give the nearest rate that it can. ", advice))
