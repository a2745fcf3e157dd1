"""The receiver's clock and the cells' clocks. Offsets are in metres of flight, and drifts in metres a second."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True, kw_only=True)
class Oscillator:
    """One mode of the receiver's clock: an offset that grows by a drift, which is a random walk."""

    drift_noise_m2_s3: float  # 0.01 is a drift that wanders by 0.3 ppb in a second
    drift_sigma_m_s: float = 2e4  # before anything is known: 70 ppm
    jumps: bool = False  # the offset and the drift say nothing of the next epoch's
    share: float  # of receivers


@dataclass(frozen=True, slots=True, kw_only=True)
class ReceiverClockModel:
    """The modes that a receiver's clock may be in. The noises are those of data sheets, and the rest are guesses."""

    modes: tuple[Oscillator, ...] = (
        # Locked to GNSS, or absent as in round-trip ranges.
        Oscillator(drift_noise_m2_s3=1e-6, drift_sigma_m_s=0.02, share=0.2),
        Oscillator(drift_noise_m2_s3=0.01, share=0.6),  # a TCXO
        Oscillator(drift_noise_m2_s3=9.0, share=0.1),  # a bare crystal
        Oscillator(drift_noise_m2_s3=0.0, jumps=True, share=0.1),
    )


@dataclass(frozen=True, slots=True, kw_only=True)
class CellClockModel:
    """A cell's clock: an offset and a drift."""

    free_drift_m_s: float = 9.0  # the sigma of a drift that may be anywhere within the 50 ppb that 3GPP allows
