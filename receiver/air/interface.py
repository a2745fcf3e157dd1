"""The seam between an air interface and everything else."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import msgspec

from receiver.air.cell import Cell
from receiver.air.correlator import SHORTEST_S, Band, Correlator
from receiver.air.sites import sites_by_steps
from receiver.errors import InputError
from receiver.iq.framing import Chunk
from receiver.message import Option
from receiver.support.arrays import Samples
from receiver.support.progress import Progress, no_progress
from receiver.support.units import format_hz

SEARCH_S = 0.1  # of samples, in which a search looks
_CRYSTAL_ROOM = 0.85  # of a search's reach, so that neighbouring searches overlap


@dataclass(frozen=True, slots=True, kw_only=True)
class AirInterface:
    name: str
    period_s: float  # arrivals are known modulo this
    code_count: int
    synchronised: bool  # whether a station with no stated RTD may be taken to have none
    widths_hz: tuple[float, ...]  # that a carrier may have. At least the first must be in the samples
    min_rate_hz: float
    skirt_hz: float = 300e3  # either side of a carrier's edge, over which its level falls
    reach_hz: float = 70e3  # from its nominal place, within which a search surely finds a carrier
    export_radio: str | None = None  # its name in OpenCellID's `radio` column
    sector_step_s: float | None = None  # the frames of one site's sectors may start whole numbers of this apart
    search_is_whole: bool = False  # a deep search finds no more than a plain one
    search_is_sure: bool = False  # it begins as `hears` does, which need then not be asked first
    new_correlator: Callable[[Sequence[int], Band], Correlator]  # for these listed codes
    search: Callable[[Samples, Band, bool, Progress], list[Cell]]  # blind, and deep if asked; unbroken samples
    hears: Callable[[Chunk, Band], bool]  # whether any cell is there, as quickly as can be and never by chance
    # From samples and their stated rate: the rates at which they seem to hold it, if it shows without a search.
    sample_rates_hz: Callable[[Samples, float], list[float]] = lambda samples, stated_hz: []

    @property
    def search_step_hz(self) -> float:
        return 2 * _CRYSTAL_ROOM * self.reach_hz

    def furthest_hz(self, band: Band) -> float:
        """From the centre, at which the middle of a carrier is still in the band."""
        return (band.sample_rate_hz - self.widths_hz[0]) / 2

    def check_band(self, band: Band) -> None:
        rate, least = format_hz(band.sample_rate_hz, "sps"), format_hz(self.min_rate_hz, "sps")
        if band.sample_rate_hz < self.min_rate_hz:
            width = format_hz(self.widths_hz[0])
            raise InputError(
                f"a sample rate of {rate} cannot hold {self.name}'s {width} carrier: at least {least} is needed"
            )
        if abs(band.offset_hz) > self.furthest_hz(band):
            raise InputError(
                Option("--offset"), f" {format_hz(band.offset_hz)} puts the carrier outside the band of {rate}"
            )

    def scan(self, chunk: Chunk, band: Band, deep: bool = False, progress: Progress = no_progress) -> list[Cell]:
        """The cells, strongest first. The chunk's index counts from the sample to which frame starts are referred."""
        self.check_band(band)
        check_length(chunk, band)
        cells = self.search(chunk.samples, band, deep, progress)
        if self.sector_step_s:
            starts_s = {c.code: (c.first_path_samples or c.frame_start_samples) / band.sample_rate_hz for c in cells}
            sites = sites_by_steps(starts_s, self.sector_step_s, self.period_s)
            cells = [msgspec.structs.replace(cell, site=sites[cell.code]) for cell in cells]
        period_samples = self.period_s * band.sample_rate_hz
        return [cell.later(chunk.index, period_samples) for cell in sorted(cells, key=lambda cell: -cell.ec_io_db)]


def check_length(chunk: Chunk, band: Band) -> None:
    if (length_s := len(chunk.samples) / band.sample_rate_hz) < SHORTEST_S:
        raise InputError(
            f"{length_s * 1e3:.2g} ms of unbroken samples is too short to scan: it takes {SHORTEST_S * 1e3:g}"
        )
