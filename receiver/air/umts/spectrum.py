"""Searching the whole 10 ms of W-CDMA for cells: by the SCH, or code by code."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import fft

from receiver.air.cdma.pulse import CHIP_S, pulse_spectrum
from receiver.air.umts import symbols as umts
from receiver.air.umts.symbols import FRAME_CHIPS, SCH_CHIPS, SLOT_CHIPS, SLOTS, UMTS
from receiver.support.arrays import Complex, Integers, Real, Samples
from receiver.support.fourier import transform
from receiver.support.spectra import peak_position, phasors, power, to_delays
from receiver.timing.detection import doppler_runs, threshold_over_mean
from receiver.timing.snapshots import SNAPSHOT_S

_FRAME_S = UMTS.period_s
_SLOT_SAMPLES = 2 * SLOT_CHIPS  # searches run at two samples a chip
_SEARCH_SIZE = 61_440  # delays tried in a frame: 1.6 a chip, which loses at most 1.4 dB between them
_HEAVY_TAIL = 0.75  # unequal bins give a longer tail than equal ones with the same spread
_HARMONICS = np.arange(-FRAME_CHIPS // 2, FRAME_CHIPS // 2)


@dataclass(frozen=True, slots=True)
class Sighting:
    code: int
    delay_s: float  # of chip 0 after the first sample, modulo a frame
    score: float  # over the threshold
    doppler_hz: float = 0.0
    antenna: int = 0


class Spectrum:
    """Whole radio frames of samples, matched to the pulse, on the transmitters' time scale."""

    def __init__(self, samples: Samples, true_rate_hz: float, carrier_turns: float, most_frames: int = 10) -> None:
        """`carrier_turns` is in cycles a sample."""
        self.frames = int(np.clip(len(samples) / true_rate_hz / _FRAME_S + 0.3, 1, most_frames))
        size = round(true_rate_hz * self.frames * _FRAME_S)
        samples = samples[:size] - samples[:size].mean()
        _favour_quiet(samples, round(true_rate_hz * SNAPSHOT_S))
        if carrier_turns:
            samples *= phasors(np.arange(len(samples)) * -carrier_turns)
        self._bins: Samples = fft.fft(samples, size, norm="forward", overwrite_x=True)
        self.bin_hz = 1 / (self.frames * _FRAME_S)
        self._rows: dict[tuple[int, ...], Samples] = {}

    def matched(self, bins: Integers, shift_bins: Integers | int = 0) -> Samples:
        pulse = (pulse_spectrum(bins * self.bin_hz) * (np.abs(bins) < len(self._bins) // 2)).astype(np.float32)
        return np.asarray(self._bins.take(bins + shift_bins, mode="wrap") * pulse)

    @property
    def band(self) -> Integers:
        edge = int(UMTS.harmonics[-1]) * self.frames
        return np.arange(-edge, edge + 1)

    def half_chips(self, shift_bins: int = 0) -> Samples:
        return np.asarray(to_delays(self.matched(self.band, shift_bins), self.band, 2 * FRAME_CHIPS * self.frames))

    def find(
        self, code: int, doppler_bins: Sequence[int], widths: Sequence[int], false_alarm: float, antenna: int = 0
    ) -> Sighting | None:
        """The code's strongest delay, adding up its power over each run of `widths` Doppler bins.

        The threshold comes from the floor across delays. Other cells' pilots repeat every frame, so
        noise measured over time would leave out their cross-talk and give hundreds of false cells.
        """
        key = tuple(doppler_bins)
        if key not in self._rows:
            rows = self.matched(_HARMONICS * self.frames, np.array(key)[:, None])
            self._rows = {key: rows}
        code_lines = fft.fftshift(transform(umts.antenna_pilot_chips(code, antenna))).conj() / _SEARCH_SIZE
        profiles = power(transform(self._rows[key] * code_lines, _SEARCH_SIZE, inverse=True))
        floors = profiles.mean(axis=1)
        if not floors.all():
            return None
        runs = doppler_runs(len(key), tuple(widths))
        sums = (runs / floors).astype(np.float32) @ profiles
        # Fading interference ties the Doppler bins together, which shows in the spread across delays.
        means, spreads = sums.mean(axis=1), sums[:, ::3].var(axis=1)
        dofs = np.clip(_HEAVY_TAIL * means**2 / spreads, 0.8 * np.sqrt(means), means)
        chance = false_alarm / _SEARCH_SIZE / len(runs)
        scores = sums / (means * [threshold_over_mean(dof, chance) for dof in dofs]).astype(np.float32)[:, None]
        run = int(np.argmax(scores.max(axis=1)))
        if scores[run].max() < 1:
            return None
        place = peak_position(scores[run])
        weights = runs[run] * profiles[:, round(place) % _SEARCH_SIZE]
        doppler_hz = float(weights @ key / weights.sum()) * self.bin_hz
        return Sighting(code, place / _SEARCH_SIZE * _FRAME_S, float(scores[run].max()), doppler_hz, antenna)


def _favour_quiet(samples: Samples, length: int) -> None:
    """Weights each millisecond inversely as its power: weak cells are heard best while the strongest fades."""
    blocks = samples[: len(samples) // length * length].reshape(-1, length)
    if len(blocks) and (powers := power(blocks[:, ::7]).mean(axis=1)).any():
        blocks *= (1.2 / (powers / powers.mean() + 0.2))[:, None]


def slot_profile(spectrum: Spectrum, shift_bins: int = 0) -> Real:
    """The P-SCH's power at each half chip of a slot, over its mean."""
    band = spectrum.band
    lines = spectrum.matched(band, shift_bins) * _primary_filter(spectrum.frames)[band]
    profile = power(to_delays(lines, band, 2 * FRAME_CHIPS * spectrum.frames)).reshape(-1, _SLOT_SAMPLES).sum(axis=0)
    return np.asarray(profile / max(float(profile.mean()), 1e-30))


@cache
def _primary_filter(frames: int) -> Samples:
    return np.asarray(fft.fft(umts.PRIMARY_SYNC_CHIPS, FRAME_CHIPS * frames).conj())


def slot_peaks(profile: Real, count: int) -> list[int]:
    peaks = np.flatnonzero((profile >= np.roll(profile, 1)) & (profile > np.roll(profile, -1)))
    return [int(peak) for peak in peaks[np.argsort(-profile[peaks])][:count]]


def frame_hypotheses(half_chips: Samples, slot_start: int, count: int) -> Iterator[tuple[int, int]]:
    """The likeliest code groups and frame starts, in half chips, from the S-SCH."""
    slots = np.arange(len(half_chips) // _SLOT_SAMPLES)
    symbols = half_chips.take(slot_start + slots[:, None] * _SLOT_SAMPLES + 2 * np.arange(SCH_CHIPS), mode="wrap")
    # Both codes pass through the same channel at the same time, so the primary is the phase reference.
    primary = symbols @ umts.PRIMARY_SYNC_CHIPS.conj()
    agreement = ((symbols @ umts.SECONDARY_SYNC_CHIPS.conj().T) * primary.conj()[:, None]).real
    by_slot = agreement.reshape(-1, SLOTS, 16).sum(axis=0)
    places = (np.arange(SLOTS)[:, None] + np.arange(SLOTS)) % SLOTS
    scores = by_slot[places[None], umts.secondary_sync_table()[:, None, :]].sum(axis=2)
    for best in np.argsort(-scores, axis=None)[:count]:
        group, first_slot = divmod(int(best), SLOTS)
        yield group, slot_start + first_slot * _SLOT_SAMPLES


def pilot_symbols(half_chips: Samples, frame_start: int, group: int, symbol_chips: int) -> Complex:
    """(codes of the group, symbols in order of time): P-CPICH despread at one timing."""
    chips = np.roll(half_chips, -frame_start)[::2].reshape(-1, FRAME_CHIPS // symbol_chips, symbol_chips)
    codes = [UMTS.pilot_chips(group * umts.CODES_PER_GROUP + member) for member in range(umts.CODES_PER_GROUP)]
    references = np.array(codes).conj().reshape(len(codes), -1, symbol_chips).transpose(1, 2, 0)
    return np.asarray((chips.transpose(1, 0, 2) @ references).transpose(2, 1, 0).reshape(len(codes), -1))


def cells_by_sch(spectrum: Spectrum, most_peaks: int, false_alarm: float) -> list[Sighting]:
    """The standard's three steps: slot timing, then group and frame timing, then the code."""
    half_chips, symbol_chips = spectrum.half_chips(), FRAME_CHIPS // 10
    noise = symbol_chips * float(power(half_chips[::16]).mean())
    found: dict[int, Sighting] = {}
    for slot_start in slot_peaks(slot_profile(spectrum), most_peaks):
        for group, frame_start in frame_hypotheses(half_chips, slot_start, 1):
            symbols = pilot_symbols(half_chips, frame_start, group, symbol_chips)
            # Cross-talk repeats each frame, so only one frame's symbols count as independent.
            scores = power(symbols).mean(axis=1) / max(noise, 1e-30) / threshold_over_mean(10, false_alarm)
            code = group * umts.CODES_PER_GROUP + int(np.argmax(scores))
            if scores.max() > (found[code].score if code in found else 1):
                found[code] = Sighting(code, frame_start * CHIP_S / 2, float(scores.max()))
    return list(found.values())
