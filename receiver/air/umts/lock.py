"""Finding a W-CDMA carrier, its sense and the sample clock's error, from the strongest cell."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from receiver.air.cdma.crystal import TYPICAL_CARRIER_HZ, carrier_search_hz, coarse_drift
from receiver.air.cdma.pulse import CHIP_S
from receiver.air.clock import Clock, carrier_error_hz
from receiver.air.correlator import Band
from receiver.air.umts.despread import Despreader
from receiver.air.umts.spectrum import Sighting, Spectrum, frame_hypotheses, pilot_symbols, slot_peaks, slot_profile
from receiver.air.umts.symbols import CODES_PER_GROUP, SCH_CHIPS, SECOND_ANTENNA_SIGNS, UMTS
from receiver.iq.framing import Chunk
from receiver.support.arrays import Samples
from receiver.support.spectra import phasors, power

_STEP_HZ = 7_500  # half the SCH's bandwidth: under 1 dB lost midway
_LOCK_SIGMAS = 5.5  # noise passes about once in 10^13 tries
_CANDIDATES = 6
_LINES_KURTOSIS = 20.0  # scrambled chips give about 2
_PILOT_FALSE_ALARM = 1e-8


def find_lock(chunk: Chunk, band: Band, codes: Iterable[int]) -> tuple[Clock, Sighting] | None:
    """`codes` are tried at the nominal carrier if no SCH is found, as with a signal generator."""
    found = _by_sch(chunk.samples, band) or _by_pilot(chunk.samples, band, codes)
    if found is None:
        return None
    carrier_hz, inverted, cell = found
    clock = Clock.starting_at(chunk.index, band.sample_rate_hz, UMTS.period_s, carrier_hz)
    clock = replace(clock, inverted=inverted)
    despreader = Despreader(band.sample_rate_hz)
    despreader.set_windows({cell.code: clock.anchor_s + cell.delay_s}, [cell.code] * cell.antenna)
    spectra, _ = despreader.transform(chunk, clock)
    if spectra is None:
        return None
    part = despreader.despread(spectra)
    snapshots = despreader.snapshots([part], part.lines, clock, float(spectra.centres.mean()))
    step_hz = carrier_error_hz(snapshots)
    offset_hz = (carrier_hz + step_hz) * (-1 if inverted else 1) - band.offset_hz
    # The crystal pulls the carrier one way, and the spectrum may have been inverted before or after.
    error = offset_hz * (-1 if inverted else 1) / (band.centre_hz or TYPICAL_CARRIER_HZ)
    return clock.corrected(chunk.index, coarse_drift(snapshots[0], 0, error), step_hz), cell


def _by_sch(samples: Samples, band: Band) -> tuple[float, bool, Sighting] | None:
    """Two frames are enough for the strongest cell, and short enough that 25 ppm moves it only two chips."""
    spectrum = Spectrum(samples, band.sample_rate_hz, band.offset_hz / band.sample_rate_hz, most_frames=2)
    reach = int(carrier_search_hz(band.centre_hz) / _STEP_HZ + 0.5)
    peaks = []
    for step in range(-reach, reach + 1):
        shift_bins = round(step * _STEP_HZ / spectrum.bin_hz)
        profile = slot_profile(spectrum, shift_bins)
        peaks += [(float(profile[peak]), shift_bins, peak) for peak in slot_peaks(profile, 3)]
    for _, shift_bins, slot_start in sorted(peaks, reverse=True)[:_CANDIDATES]:
        half_chips = spectrum.half_chips(shift_bins)
        # The SCH's chips are real but for a common phase, so they read the same when inverted.
        for group, frame_start in frame_hypotheses(half_chips, slot_start, 2):
            for inverted in (False, True):
                symbols = pilot_symbols(half_chips.conj() if inverted else half_chips, frame_start, group, SCH_CHIPS)
                symbols = np.vstack([symbols, symbols * np.resize(SECOND_ANTENNA_SIGNS, symbols.shape[1])])
                turns = symbols[:, 1:] * symbols[:, :-1].conj()
                sigmas = np.abs(turns.sum(axis=1)) / np.maximum(np.linalg.norm(turns, axis=1), 1e-30)
                if sigmas.max() > _LOCK_SIGMAS:
                    member = int(np.argmax(sigmas))
                    carrier_hz = (band.offset_hz + shift_bins * spectrum.bin_hz) * (-1 if inverted else 1)
                    carrier_hz += float(np.angle(turns[member].sum())) / (2 * np.pi * SCH_CHIPS * CHIP_S)
                    antenna, member = divmod(member, CODES_PER_GROUP)
                    cell = Sighting(
                        group * CODES_PER_GROUP + member, frame_start * CHIP_S / 2, float(sigmas.max()), antenna=antenna
                    )
                    return carrier_hz, inverted, cell
    return None


def _by_pilot(samples: Samples, band: Band, codes: Iterable[int]) -> tuple[float, bool, Sighting] | None:
    piece = samples[: round(band.sample_rate_hz * UMTS.period_s)]
    piece = piece * phasors(np.arange(len(piece)) * (-band.offset_hz / band.sample_rate_hz))
    codes = list(codes)
    doppler_bins = range(-3, 4) if len(codes) <= 64 else [0]
    for inverted in (False, True):
        spectrum = Spectrum(piece.conj() if inverted else piece, band.sample_rate_hz, 0.0)
        if len(doppler_bins) == 1 and _is_lines(spectrum):
            return None
        cells = (spectrum.find(code, doppler_bins, (1, 3), _PILOT_FALSE_ALARM) for code in codes)
        # One sure cell is enough to lock to; the others are sought afterwards.
        if cell := next((cell for cell in cells if cell), None):
            return band.offset_hz * (-1 if inverted else 1) + cell.doppler_hz, inverted, cell
    return None


def _is_lines(spectrum: Spectrum) -> bool:
    """Then the power is a short code's or a tone's, and trying every code would only take seconds."""
    powers = power(spectrum.matched(spectrum.band)).astype(float)
    return bool(np.mean(powers**2) > _LINES_KURTOSIS * powers.mean() ** 2)
