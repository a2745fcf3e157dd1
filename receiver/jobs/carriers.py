"""Finding every carrier in one excerpt of samples."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import msgspec

from receiver.air.carriers import RASTER_HZ, candidates
from receiver.air.cell import Cell
from receiver.air.correlator import Band
from receiver.air.interface import AirInterface, check_length
from receiver.air.listen import listen, surest_first
from receiver.iq.framing import Chunk
from receiver.support.progress import Progress, no_progress
from receiver.support.units import format_hz

log = logging.getLogger("eotd")

_MOST_FAILURES = 8  # of candidates, since fading makes edges too
_MASTER_CLOCKS_HZ = (200e6, 100e6)  # USRPs divide one of these by a whole number, whatever rate is asked for
_WIDE_HZ = 4e6


@dataclass(frozen=True, slots=True)
class Carrier:
    signal: AirInterface
    offset_hz: float
    cells: list[Cell]

    def overlaps(self, offset_hz: float, width_hz: float) -> bool:
        own_hz = self.cells[0].width_hz() or self.signal.widths_hz[0]
        return abs(offset_hz - self.offset_hz) < (own_hz + width_hz) / 2 - RASTER_HZ


def carrier_at(
    chunk: Chunk, band: Band, signal: AirInterface, deep: bool, progress: Progress = no_progress, exact: bool = True
) -> Carrier | None:
    """Unless the band's offset is `exact`, the carrier is put on the raster, allowing for the crystal."""
    if not (cells := signal.scan(chunk, band, deep, progress)):
        return None
    offset_hz, centre_hz, first = band.offset_hz, band.centre_hz or 0.0, cells[0]
    if not exact:
        on_air_hz = centre_hz + offset_hz + first.cfo_hz + first.clock_error_ppm * 1e-6 * centre_hz
        offset_hz = round(on_air_hz / RASTER_HZ) * RASTER_HZ - centre_hz
    facts = {"offset_hz": offset_hz, "carrier_hz": centre_hz + offset_hz if centre_hz else None}
    moved_hz = band.offset_hz - offset_hz
    cells = [msgspec.structs.replace(cell, cfo_hz=round(cell.cfo_hz + moved_hz, 1), **facts) for cell in cells]
    return Carrier(signal, offset_hz, cells)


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


def other_carriers(
    chunk: Chunk,
    band: Band,
    signals: Sequence[AirInterface],
    known: Sequence[Carrier],
    deep: bool,
    centre_tried: bool = True,
) -> Iterator[Carrier]:
    """Those that the spectrum's edges point to."""
    found, tried, failures = list(known), [(signal, 0.0) for signal in signals if centre_tried], 0
    signals = [signal for signal in signals if signal.export_radio or not known]  # a test signal has no neighbours
    for item in candidates(chunk.samples, band, signals) if band.sample_rate_hz >= _WIDE_HZ else ():
        again = any(s is item.signal and abs(item.offset_hz - at_hz) < s.reach_hz / 2 for s, at_hz in tried)
        if again or any(carrier.overlaps(item.offset_hz, item.width_hz) for carrier in found):
            continue
        there, alike = replace(band, offset_hz=item.offset_hz), [s for s in signals if item.width_hz in s.widths_hz]
        tried += [(signal, item.offset_hz) for signal in alike]
        if carrier := any_carrier_at(chunk, there, alike, deep, exact=False):
            found.append(carrier)
            yield carrier
        elif (failures := failures + 1) == _MOST_FAILURES:
            return


def at_true_rate(chunk: Chunk, band: Band, signals: Sequence[AirInterface]) -> tuple[Band, AirInterface] | None:
    """When nothing is heard at the stated rate, the radio may have given the nearest that it could."""
    stated_hz = band.sample_rate_hz
    for rate_hz in dict.fromkeys(clock_hz / max(round(clock_hz / stated_hz), 1) for clock_hz in _MASTER_CLOCKS_HZ):
        other = replace(band, sample_rate_hz=rate_hz)
        fitting = [signal for signal in signals if rate_hz >= signal.min_rate_hz]
        if abs(rate_hz / stated_hz - 1) > 1e-5 and (signal := listen(chunk, other, fitting)):
            log.warning(
                "the samples are at %s, and not %s, as a USRP's may be. Give --rate %.1f to every command",
                *(format_hz(rate_hz, "sps"), format_hz(stated_hz, "sps"), rate_hz),
            )
            return other, signal
    return None
