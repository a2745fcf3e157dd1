"""The paper's signal: a short Gold code from each station, with no data."""

from receiver.air.cdma.pulse import CHIP_RATE_HZ, MIN_RATE_HZ
from receiver.air.gold127.correlator import CombCorrelator
from receiver.air.gold127.search import search
from receiver.air.gold127.symbols import GOLD127
from receiver.air.interface import AirInterface
from receiver.support.progress import no_progress

AIR = AirInterface(
    name="gold127",
    period_s=GOLD127.period_s,
    code_count=GOLD127.code_count,
    synchronised=True,
    widths_hz=(CHIP_RATE_HZ,),
    min_rate_hz=MIN_RATE_HZ,
    search_is_whole=True,
    new_correlator=CombCorrelator,
    search=search,
    hears=lambda chunk, band: bool(search(chunk.samples, band, False, no_progress)),
)
