"""The receiver's clock and the cells' clocks. Offsets are in metres of flight, and drifts in metres a second."""

from dataclasses import dataclass

from receiver.models.switching import transition_chances
from receiver.support.arrays import Real


@dataclass(frozen=True, slots=True, kw_only=True)
class Oscillator:
    """One mode of the receiver's clock: an offset that grows by a drift, which is a random walk."""

    drift_noise_m2_s3: float  # 0.01 is a drift that wanders by 0.3 ppb in a second
    drift_sigma_m_s: float = 2e4  # before anything is known: 70 ppm
    jumps: bool = False  # the offset and the drift say nothing of the next epoch's
    share: float  # of receivers, at the start
    dwell_s: float
    following: tuple[float, ...]  # in what proportions the modes come after this one


@dataclass(frozen=True, slots=True, kw_only=True)
class ReceiverClockModel:
    """A clock that keeps to one mode for a while. The noises are those of data sheets, and the rest are guesses."""

    modes: tuple[Oscillator, ...] = (
        # Locked to GNSS, or absent as in round-trip ranges.
        Oscillator(drift_noise_m2_s3=1e-6, drift_sigma_m_s=0.02, share=0.2, dwell_s=1000, following=(0, 6, 1, 3)),
        Oscillator(drift_noise_m2_s3=0.01, share=0.6, dwell_s=1000, following=(3, 0, 3, 4)),  # a TCXO
        Oscillator(drift_noise_m2_s3=9.0, share=0.1, dwell_s=200, following=(1, 5, 0, 4)),  # a bare crystal
        Oscillator(drift_noise_m2_s3=0.0, jumps=True, share=0.1, dwell_s=10, following=(2, 6, 2, 0)),
    )

    def transitions(self, step_s: float) -> Real:
        """The chances (from, to) of the modes over a step."""
        return transition_chances([m.dwell_s for m in self.modes], [m.following for m in self.modes], step_s)


@dataclass(frozen=True, slots=True, kw_only=True)
class CellClockModel:
    """A cell's clock: an offset and a drift, and now and then a jump, as when the cell is restarted."""

    free_drift_m_s: float = 9.0  # the sigma of a drift that may be anywhere within the 50 ppb that 3GPP allows
    drift_noise_m2_s3: float = 1e-4  # of a clock that is not locked to GNSS: 0.03 ppb in a second
    jump_every_s: float = 1e4
    moved_share: float = 0.003  # of cells, whose clock has jumped since it was listed or surveyed
