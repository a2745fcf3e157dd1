"""Finding every carrier in one excerpt of samples."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from receiver.air.bands import RASTER_HZ
from receiver.air.carriers import blind_offsets_hz, candidates, power_around
from receiver.air.cell import Cell
from receiver.air.correlator import Band
from receiver.air.interface import AirInterface, check_length
from receiver.air.listen import listen, surest_first
from receiver.iq.framing import Chunk
from receiver.support.progress import Progress, no_progress
from receiver.support.units import format_hz
from receiver.timing.arrival import wrap

log = logging.getLogger("eotd")

_MOST_FAILURES = 8  # of candidates, since fading makes edges too
_LISTEN_S = 0.05  # which finds any usable carrier. The cost grows faster than the length
WIDE_HZ = 4e6  # a narrower band shows no carrier's edges
_TUNING_STEP_HZ = 1e3  # an RTL-SDR misses the frequency that it is set to by up to 875 Hz
_CLOCK_SLACK = 1.5e-6  # 50 ms at 1.92 Msps give the sample clock's error to within this, unless the cell is faint


@dataclass(frozen=True, slots=True)
class Carrier:
    signal: AirInterface
    offset_hz: float
    cells: list[Cell]

    def overlaps(self, offset_hz: float, width_hz: float) -> bool:
        own_hz = self.cells[0].width_hz() or self.signal.widths_hz[0]
        return abs(offset_hz - self.offset_hz) < (own_hz + width_hz) / 2 - RASTER_HZ

    def mirrors(self, other: "Carrier") -> bool:
        return (
            abs(self.offset_hz + other.offset_hz) < RASTER_HZ / 2
            and self.cells[0].inverted != other.cells[0].inverted
            and self.cells[0].code in {cell.code for cell in other.cells}
        )


def carrier_at(
    chunk: Chunk, band: Band, signal: AirInterface, deep: bool, progress: Progress = no_progress, exact: bool = True
) -> Carrier | None:
    """Unless the band's offset is `exact`, the carrier is put on the raster, allowing for the crystal."""
    if not (cells := signal.scan(chunk, band, deep, progress)):
        return None
    offset_hz = band.offset_hz if exact or not signal.export_radio else _offset_on_raster_hz(band, cells[0])
    carrier_hz = band.centre_hz + offset_hz * (-1 if cells[0].inverted else 1) if band.centre_hz else None
    offset_hz = float(np.clip(offset_hz, -signal.furthest_hz(band), signal.furthest_hz(band)))  # as --offset takes it
    facts, moved_hz = {"offset_hz": offset_hz, "carrier_hz": carrier_hz}, band.offset_hz - offset_hz
    cells = [msgspec.structs.replace(cell, cfo_hz=round(cell.cfo_hz + moved_hz, 1), **facts) for cell in cells]
    return Carrier(signal, offset_hz, cells)


def _offset_on_raster_hz(band: Band, cell: Cell) -> float:
    """One crystal drives the tuner and the sample clock, so the clock's error says how far off the tuner is.

    That fails behind a frequency converter, or in samples whose frequency alone has been corrected. So the clock must
    put the carrier on the raster closely to move one from the centre, and more closely than it lies anyway.
    """
    centre_hz, sense = band.centre_hz or 0.0, -1 if cell.inverted else 1
    seen_hz = centre_hz + sense * (band.offset_hz + cell.cfo_hz)
    on_air_hz = min(seen_hz, seen_hz + cell.clock_error_ppm * 1e-6 * centre_hz, key=lambda hz: abs(wrap(hz, RASTER_HZ)))
    miss_hz = wrap(on_air_hz, RASTER_HZ)
    agrees = centre_hz and abs(miss_hz) < _TUNING_STEP_HZ + _CLOCK_SLACK * centre_hz
    return sense * (round(on_air_hz - miss_hz) - centre_hz) + 0.0 if band.offset_hz or agrees else 0.0


def any_carrier_at(
    chunk: Chunk,
    band: Band,
    signals: Sequence[AirInterface],
    deep: bool,
    progress: Progress = no_progress,
    exact: bool = True,
) -> Carrier | None:
    """Of the first of these signals that is heard."""
    check_length(chunk, band)
    heard = (signal for signal in surest_first(signals) if signal.search_is_sure or signal.hears(chunk, band))
    return next(filter(None, (carrier_at(chunk, band, signal, deep, progress, exact) for signal in heard)), None)


def guessed_carrier(chunk: Chunk, band: Band, signals: Sequence[AirInterface], deep: bool) -> Carrier | None:
    """The carrier near the band's offset, if 50 ms of samples show one. Most such offsets are empty."""
    signal = listen(Chunk(chunk.samples[: round(_LISTEN_S * band.sample_rate_hz)], chunk.index), band, signals)
    return carrier_at(chunk, band, signal, deep, exact=False) if signal else None


def plain_carriers(
    chunk: Chunk,
    band: Band,
    signals: Sequence[AirInterface],
    stated: AirInterface | None,
    deep: bool,
    progress: Progress,
) -> list[Carrier]:
    """At the centre, and then across a narrow band or where a wide one's edges point. With an offset, there alone."""
    exact = bool(band.offset_hz)
    centre = (
        carrier_at(chunk, band, stated, deep, progress, exact)
        if stated
        else any_carrier_at(chunk, band, signals, deep, progress, exact)
    )
    signal, carriers = centre.signal if centre else stated, [centre] if centre else []
    if exact or (signal and not signal.export_radio):
        return carriers
    if band.sample_rate_hz < WIDE_HZ:
        return carriers + blind_carriers(chunk, band, signals, deep, progress, carriers)
    return carriers + other_carriers(chunk, band, signals, carriers, deep)


def other_carriers(
    chunk: Chunk,
    band: Band,
    signals: Sequence[AirInterface],
    known: Sequence[Carrier],
    deep: bool,
    centre_tried: bool = True,
) -> list[Carrier]:
    """Those that the spectrum's edges point to."""
    found, tried, failures = list(known), [(signal, 0.0) for signal in signals if centre_tried], 0
    signals = [signal for signal in signals if signal.export_radio or not known]  # a test signal has no neighbours
    for item in candidates(chunk.samples, band, signals) if band.sample_rate_hz >= WIDE_HZ else ():
        again = any(s is item.signal and abs(item.offset_hz - at_hz) < s.reach_hz / 2 for s, at_hz in tried)
        if again or any(carrier.overlaps(item.offset_hz, item.width_hz) for carrier in found):
            continue
        there, alike = replace(band, offset_hz=item.offset_hz), [s for s in signals if item.width_hz in s.widths_hz]
        tried += [(signal, item.offset_hz) for signal in alike]
        if carrier := guessed_carrier(chunk, there, alike, deep):
            found.append(carrier)
        elif (failures := failures + 1) == _MOST_FAILURES:
            break
    return _without_images(chunk, band, found[len(known) :], known)


def blind_carriers(
    chunk: Chunk,
    band: Band,
    signals: Sequence[AirInterface],
    deep: bool,
    progress: Progress,
    known: Sequence[Carrier] = (),
) -> list[Carrier]:
    """By a search at every offset but the centre, for a carrier whose edges are outside the band or too faint."""

    def search(signal: AirInterface, offset_hz: float) -> list[Carrier]:
        carrier = guessed_carrier(chunk, replace(band, offset_hz=offset_hz), [signal], deep)
        return [carrier] if carrier else []

    tries = [(signal, offset_hz) for signal in signals for offset_hz in blind_offsets_hz(band, signal)]
    found: list[Carrier] = []
    for at, (signal, offset_hz) in enumerate(() if band.offset_hz else tries):
        progress(at / len(tries))
        if not any(carrier.overlaps(offset_hz, signal.widths_hz[0]) for carrier in (*known, *found)):
            for carrier in search(signal, offset_hz):
                # It may be an image, whose stated width would hide the carrier itself.
                found += [carrier, *filter(carrier.mirrors, search(signal, -carrier.offset_hz))]
    return _without_images(chunk, band, found, known)


def _without_images(chunk: Chunk, band: Band, found: Sequence[Carrier], known: Sequence[Carrier]) -> list[Carrier]:
    """Unequal I and Q channels add a weak copy of each carrier, mirrored about the centre."""

    def level(carrier: Carrier) -> float:
        rsrp_dbfs = carrier.cells[0].measurements()[0]
        width_hz = carrier.signal.widths_hz[0]
        return power_around(chunk.samples, band, carrier.offset_hz, width_hz) if rsrp_dbfs is None else rsrp_dbfs

    kept = []
    for carrier in found:
        real = next((other for other in (*known, *found) if carrier.mirrors(other)), None)
        if real and level(real) > level(carrier):
            centre_hz, offset_hz = band.centre_hz or 0.0, real.offset_hz * (-1 if real.cells[0].inverted else 1)
            log.info(
                "the carrier at %s is only the radio's mirror image of the one at %s, and is left out",
                *(format_hz(centre_hz - offset_hz), format_hz(centre_hz + offset_hz)),
            )
        else:
            kept.append(carrier)
    return kept
