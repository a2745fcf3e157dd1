"""The LTE downlink, FDD and TDD."""

from receiver.air.interface import AirInterface
from receiver.air.lte.correlator import LteCorrelator
from receiver.air.lte.frame import FRAME_S, PCI_COUNT, SMALLEST_FFT, SPACING_HZ
from receiver.air.lte.lock import LEAST_REACH_HZ, find_lock
from receiver.air.lte.rate import sample_rates_hz
from receiver.air.lte.search import search
from receiver.air.lte.tables import BANDWIDTHS_RB

AIR = AirInterface(
    name="lte",
    period_s=FRAME_S,
    code_count=PCI_COUNT,
    synchronised=False,
    widths_hz=tuple(12 * SPACING_HZ * blocks for blocks in BANDWIDTHS_RB),
    min_rate_hz=SMALLEST_FFT * SPACING_HZ,
    skirt_hz=30e3,
    reach_hz=LEAST_REACH_HZ,
    export_radio="LTE",
    search_is_sure=True,
    new_correlator=LteCorrelator,
    search=search,
    hears=lambda chunk, band: find_lock(chunk, band) is not None,
    sample_rates_hz=sample_rates_hz,
)
