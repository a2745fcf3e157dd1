"""A found cell's timing, level and carrier, as a scan reports them."""

import numpy as np
from scipy import fft

from receiver.air.cdma.pulse import CHIP_RATE_HZ, CHIP_S, pulse_spectrum
from receiver.air.cell import Cell
from receiver.air.clock import Clock
from receiver.air.correlator import Band
from receiver.iq.framing import Chunk
from receiver.support.arrays import Complex, Real
from receiver.support.spectra import peak_position, power
from receiver.timing.arrival import wrap
from receiver.timing.joint import Heard
from receiver.timing.snapshots import MAX_DOPPLER_HZ, SNAPSHOT_S, Snapshots

_PROFILE_SIZE = 1024
_SHARE_IN_BAND = 0.95  # the Doppler band's edges each cut off the rest
_HAIR_S = CHIP_S / 64  # a start this far before zero reads as zero, not as a whole period


def _by_doppler(values: Complex, times_s: Real, size: int) -> tuple[Real, Complex]:
    """Doppler frequencies, and the snapshots' amplitude at each."""
    even = np.zeros((size, *values.shape[1:]), np.complex64)
    even[np.rint((times_s - times_s[0]) / SNAPSHOT_S).astype(int) % size] = values
    return fft.fftfreq(size, SNAPSHOT_S), fft.fft(even, axis=0) / len(values)


def doppler_band_hz(views: list[Snapshots]) -> tuple[float, float]:
    """What holds nine tenths of the cells' power, and at least the carrier's neighbouring bins."""
    size = len(views[0].values)
    total = np.zeros(size)
    for view in views:
        responses = view.responses(0, 256)
        total += power(_by_doppler(responses[:, np.argmax(power(responses).sum(axis=0))], view.times_s, size)[1])
    frequencies_hz, total = fft.fftshift(fft.fftfreq(size, SNAPSHOT_S)), fft.fftshift(total)
    total = np.maximum(total - np.median(total), 0) * (np.abs(frequencies_hz) <= MAX_DOPPLER_HZ)
    low_hz, high_hz = frequencies_hz[
        np.searchsorted(np.cumsum(total), np.array([1 - _SHARE_IN_BAND, _SHARE_IN_BAND]) * total.sum())
    ]
    bin_hz = 1 / (size * SNAPSHOT_S)
    return min(low_hz, -bin_hz) - bin_hz / 4, max(high_hz, bin_hz) + bin_hz / 4


def _received_power(chunk: Chunk, clock: Clock) -> float:
    """Io: the power through the matched filter, scaled so that a clean carrier gives its own power."""
    size = 1024
    count = len(chunk.samples) // size
    spectrum = (
        power(fft.fft(chunk.samples[: count * size].reshape(count, size) - chunk.samples.mean())).mean(axis=0) / size**2
    )
    carrier_hz = clock.carrier_hz * (-1 if clock.inverted else 1)
    passed = pulse_spectrum(fft.fftfreq(size, 1 / clock.sample_rate_hz) - carrier_hz) ** 2
    fine = pulse_spectrum(np.linspace(-CHIP_RATE_HZ, CHIP_RATE_HZ, 1001))
    return float(spectrum @ passed * np.sum(fine**2) / np.sum(fine**4))


def _strongest_path(view: Snapshots, band_hz: tuple[float, float]) -> tuple[float, float, float]:
    """Its delay, its power, and its mean Doppler shift."""
    gain = float(power(view.templates[0]).sum())
    responses = view.responses(0, _PROFILE_SIZE) / np.float32(gain)
    frequencies_hz, spectra = _by_doppler(responses, view.times_s, len(responses))
    profile = power(spectra[(frequencies_hz >= band_hz[0]) & (frequencies_hz <= band_hz[1])]).sum(axis=0)
    delay_s = wrap(peak_position(profile) / _PROFILE_SIZE * view.period_s, view.period_s)
    pilot = max(float(profile.max() - np.median(profile)) / _SHARE_IN_BAND, 1e-30)
    frequencies_hz, amplitudes = _by_doppler(responses[:, np.argmax(profile)], view.times_s, 4096)
    spectrum = power(amplitudes) * (frequencies_hz >= band_hz[0]) * (frequencies_hz <= band_hz[1])
    strong = spectrum * (spectrum >= spectrum.max() / 3)
    return delay_s, pilot, float(strong @ frequencies_hz / strong.sum())


def describe_cells(
    signal: str, chunk: Chunk, band: Band, clock: Clock, views: list[Snapshots], heard: list[Heard]
) -> list[Cell]:
    """Each view holds one cell."""
    if not views:
        return []
    received, band_hz, centre_index = _received_power(chunk, clock), doppler_band_hz(views), len(chunk.samples) / 2
    first_s = {item.code: item.toa_s for item in heard}
    cells = []
    for view in views:
        code, (delay_s, pilot, doppler_hz) = view.codes[0], _strongest_path(view, band_hz)
        toa_s = view.origin_s + delay_s
        # Back from the stream's clock at the middle to the transmitter's time, which starts with the first sample.
        start_s = toa_s - centre_index / clock.sample_rate_hz + centre_index / clock.true_rate_hz
        start_s = max((start_s + _HAIR_S) % clock.period_s - _HAIR_S, 0.0)
        early_s = wrap(toa_s - first_s[code], clock.period_s) if code in first_s else None
        cells.append(
            Cell(
                code=code,
                frame_start_samples=start_s * clock.true_rate_hz,
                ec_io_db=round(10 * float(np.log10(pilot / received)), 1),
                cfo_hz=round((clock.carrier_hz + doppler_hz) * (-1 if clock.inverted else 1) - band.offset_hz, 1),
                inverted=clock.inverted,
                signal=signal,
                first_path_samples=None if early_s is None else (start_s - early_s) * clock.true_rate_hz,
                clock_error_ppm=clock.error * 1e6,
            )
        )
    return cells
