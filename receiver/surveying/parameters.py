"""The models and the tuned numbers of a survey's fit.

Lengths that differ between a hall and a country road are given in typical ranges. The typical range is the median
distance from the receiver to the masts that it hears, and the fit finds it from the data.
"""

from dataclasses import dataclass, field

from receiver.models.clocks import CellClockModel, ReceiverClockModel
from receiver.models.nlos import NlosModel


@dataclass(frozen=True, slots=True, kw_only=True)
class MastModel:
    """Where a mast may stand, and what its cells' levels say of that. Set on the ray-traced cities."""

    reach_m: float = 35e3  # the radius of a large rural cell
    near_ranges: float = 0.6  # a mast is anywhere within this of the road, and beyond it rarer as distance^-3
    height_ranges: float = 1 / 6  # of a mast that is not listed, up to the height that station lists assume
    # A list that states no error is probably exact, and otherwise is as far out as OpenCellID.
    exact_ranges: float = 1 / 60
    wrong_ranges: float = 1.0
    wrong_share: float = 0.1
    level_slopes_db: tuple[float, float] = (10.0, 35.0)  # the least and the most loss in a decade of range
    shadowing_db: float = 8.0
    shadowing_lengths: float = 3.0  # its correlation distance, over that of the NLOS bias
    sharpening: float = 3.0  # of the posterior for the estimate, which its long tail would drag away from the road
    # A reflecting wall moves a mast's image for a whole street, which no number of arrivals reveals.
    image_scales: float = 0.75  # the sigma of that shift, in scales of the NLOS bias


@dataclass(frozen=True, slots=True, kw_only=True)
class SectorModel:
    """When two cells count as sharing a mast. Set on the measured drives in Rome."""

    feeder_m: float = 40.0  # between two sectors' arrivals, from their cables alone
    blocked_m: float = 300.0  # the same, if one of them is blocked
    # The spread of the difference of their arrivals, over that of the receiver's places. For two masts it is about 1.
    together: float = 0.12  # under this, they share a mast
    noises: float = 2.0  # if it is also under this many of an arrival's noises: from afar, any two masts keep together
    apart: float = 0.5  # over this they do not, even if a table gives them one site
    most_partners: int = 2  # a cell with more at its timing is in a synchronised network, where timing proves nothing
    # Listed stations share a mast if they are nearer to each other than both of these.
    roof_m: float = 30.0
    roof_ranges: float = 0.1


@dataclass(frozen=True, slots=True, kw_only=True)
class FitParameters:
    """All that `fit_survey` assumes. The NLOS model's share, scale and correlation distance are fitted to the data."""

    nlos: NlosModel = field(default_factory=lambda: NlosModel(share=0.6, size_shares=(0.2, 0.35, 0.3, 0.15)))
    receiver_clock: ReceiverClockModel = field(default_factory=ReceiverClockModel)
    cell_clock: CellClockModel = field(default_factory=CellClockModel)
    masts: MastModel = field(default_factory=MastModel)
    sectors: SectorModel = field(default_factory=SectorModel)
    nlos_shares: tuple[float, float] = (0.05, 0.8)  # the least and the most that the fit may find
    correlation_s: float = 30.0  # of the NLOS bias at a receiver that stands still, as traffic moves about it
    # The sigma of a place, in correlation distances, beyond which its error outlasts the NLOS bias. From sparse logs.
    lasting_place_error: float = 0.2
    tie_scales: float = 0.3  # Cauchy's scale on the step between two offsets that should be one, in NLOS scales
    drift_inflation: float = 3.0  # on a drift's variance, since a slow change of bias along a route looks like one
    # The lasting error of an ordinary GNSS receiver, on each axis. A log of a hall is finer, in step with its ranges.
    log_sigma_m: float = 2.0
    log_sigma_ranges: float = 0.01
    log_lasts_s: float = 30.0
