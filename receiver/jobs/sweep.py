"""Sweeping a radio across a 3GPP band, for its carriers and their cells."""

import logging
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from receiver.air import air_interface
from receiver.air.bands import downlink_hz
from receiver.air.cell import Cell
from receiver.air.correlator import Band
from receiver.air.interface import AirInterface
from receiver.air.listen import holding
from receiver.errors import InputError
from receiver.iq.framing import Chunk
from receiver.iq.options import SourceOptions
from receiver.iq.radios.radio import Radio
from receiver.jobs.carriers import Carrier, carrier_at, guessed_carrier, other_carriers
from receiver.jobs.choice import signals_in
from receiver.jobs.scan import searchable
from receiver.message import Message, Option
from receiver.support.endpoints import is_radio
from receiver.support.program import Stop, carry_on
from receiver.support.progress import Progress
from receiver.support.units import format_hz

log = logging.getLogger("eotd")

_STEP_SHARE = 0.4  # of the rate: a W-CDMA carrier then lies whole in one step at least


def sweep_band(
    name: object, number: int, options: SourceOptions, signal: str | None, deep: bool, progress: Progress
) -> list[Cell]:
    """By carrier, from the lowest. Ctrl-C keeps what has been found."""
    if not isinstance(name, str) or not is_radio(name):
        raise InputError(
            Option("--band"), " sweeps a radio, such as rtlsdr: or soapy:driver=hackrf. A recording is searched whole"
        )
    if options.centre_hz:
        raise InputError(Option("--band"), " takes the place of ", Option("--freq"), ": give one of them")
    (low_hz, high_hz), found = downlink_hz(number), list[Carrier]()
    with closing(Radio(name, replace(options, centre_hz=low_hz))) as radio:
        band = Band(radio.sample_rate_hz)
        signals = holding(band, [air_interface(signal)]) if signal else [s for s in signals_in(band) if s.export_radio]
        step_hz = _STEP_SHARE * band.sample_rate_hz
        if high_hz > radio.traits.highest_hz:
            high_hz = radio.traits.highest_hz
            log.warning("%s stops at %s, so the rest of band %d is left out", name, format_hz(high_hz), number)
        log.info("sweeping band %d, %s to %s", number, format_hz(low_hz), format_hz(high_hz))
        try:
            for centre_hz in np.arange(low_hz + step_hz / 2, high_hz + step_hz / 2, step_hz).round(-4).tolist():
                progress((centre_hz - step_hz / 2 - low_hz) / (high_hz - low_hz))
                for carrier in _sighted(radio, centre_hz, step_hz, signals, found):
                    found.append(_visited(radio, carrier, deep))
                    log.info(
                        "%s: %d %s cell(s)", format_hz(carrier.offset_hz), len(found[-1].cells), carrier.signal.name
                    )
        except Stop:
            carry_on()
    if not found:
        also = Message(". Also, ", radio.traits.if_deaf) if radio.traits.if_deaf else ""
        log.info(Message(f"no carrier in band {number}: check the antenna, or try another band", also))
    return [cell for carrier in sorted(found, key=lambda carrier: carrier.offset_hz) for cell in carrier.cells]


def _excerpt_at(radio: Radio, centre_hz: float) -> tuple[Chunk, Band]:
    radio.tune(min(centre_hz, radio.traits.highest_hz))
    chunk, info = searchable(radio)
    return replace(chunk, index=0), Band.of(info, 0.0)


def _sighted(
    radio: Radio, centre_hz: float, step_hz: float, signals: list[AirInterface], found: list[Carrier]
) -> Iterator[Carrier]:
    """Carriers that are not yet `found`, with offsets from 0 Hz. One wider than the samples shows no edge."""

    def is_new(carrier_hz: float, signal: AirInterface) -> bool:
        return not any(carrier.overlaps(carrier_hz, signal.widths_hz[0]) for carrier in found)

    tries = []
    for signal in signals:
        count = int(np.ceil(step_hz / signal.search_step_hz))
        blind = signal.widths_hz[-1] > step_hz and (len(signal.widths_hz) > 1 or len(signals) == 1)
        most_hz = signal.furthest_hz(Band(radio.sample_rate_hz))
        offsets_hz = np.clip((np.arange(count) + 0.5) / count * step_hz - step_hz / 2, -most_hz, most_hz)
        tries += [(signal, offset_hz) for offset_hz in dict.fromkeys(offsets_hz.tolist()) if blind]
    if tries and not any(is_new(centre_hz + offset_hz, signal) for signal, offset_hz in tries):
        return
    chunk, band = _excerpt_at(radio, centre_hz)
    centre_hz = band.centre_hz or centre_hz
    known = [replace(carrier, offset_hz=carrier.offset_hz - centre_hz) for carrier in found]
    for carrier in other_carriers(chunk, band, signals, known, False, centre_tried=False):
        if is_new(centre_hz + carrier.offset_hz, carrier.signal):
            yield replace(carrier, offset_hz=centre_hz + carrier.offset_hz)
    for signal, offset_hz in tries:
        there = replace(band, offset_hz=offset_hz)
        if is_new(centre_hz + offset_hz, signal):
            sighted = guessed_carrier(chunk, there, [signal], False)
            if sighted and is_new(centre_hz + sighted.offset_hz, signal):
                yield replace(sighted, offset_hz=centre_hz + sighted.offset_hz)


def _visited(radio: Radio, sighted: Carrier, deep: bool) -> Carrier:
    """With the radio on its centre, where the most of it is heard."""
    chunk, band = _excerpt_at(radio, sighted.offset_hz)
    own = carrier_at(chunk, replace(band, offset_hz=sighted.offset_hz - (band.centre_hz or 0)), sighted.signal, deep)
    return replace(own, offset_hz=sighted.offset_hz) if own else sighted
