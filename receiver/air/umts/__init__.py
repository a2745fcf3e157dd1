"""The W-CDMA FDD downlink."""

from receiver.air.cdma.pulse import CHIP_RATE_HZ, MIN_RATE_HZ
from receiver.air.interface import AirInterface
from receiver.air.umts.correlator import UmtsCorrelator
from receiver.air.umts.lock import find_lock
from receiver.air.umts.search import search
from receiver.air.umts.symbols import UMTS

AIR = AirInterface(
    name="umts",
    period_s=UMTS.period_s,
    code_count=UMTS.code_count,
    synchronised=False,
    widths_hz=(CHIP_RATE_HZ,),
    min_rate_hz=MIN_RATE_HZ,
    export_radio="UMTS",
    sector_step_s=256 / CHIP_RATE_HZ,  # T_cell, TS 25.402 clause 5
    new_correlator=UmtsCorrelator,
    search=search,
    # Trying every code is slow, and only a generator needs it, which is not off the centre.
    hears=lambda chunk, band: find_lock(chunk, band, range(0 if band.offset_hz else UMTS.code_count)) is not None,
)
