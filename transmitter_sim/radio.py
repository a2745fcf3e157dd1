"""The receiving radio: noise, and the faults of a cheap one."""

import numpy as np
from scipy import fft

from receiver.air.cdma.pulse import CHIP_RATE_HZ
from receiver.support.arrays import Complex, Real, Samples
from receiver.support.spectra import phasors
from transmitter_sim.draws import Draw, generator
from transmitter_sim.scenario import Radio, Scenario

FIXED_GAIN = 0.01  # a station 1 km away is at -40 dBFS
_AGC_RMS = 0.18


def _gaussian(random: np.random.Generator, count: int, power: float) -> Samples:
    """Box and Muller's method on whole arrays, three times as fast as NumPy's own sampler."""
    radii, angles = random.bit_generator.random_raw(count).view(np.int32).astype(np.float32).reshape(2, count)
    np.abs(radii, out=radii)
    radii += 0.5
    radii *= np.float32(2.0**-31)
    np.log(radii, out=radii)
    radii *= np.float32(-power)
    np.sqrt(radii, out=radii)
    angles *= np.float32(np.pi * 2.0**-31)
    noise = np.empty(count, np.complex64)
    np.multiply(np.cos(angles), radii, out=noise.real)
    np.multiply(np.sin(angles, out=angles), radii, out=noise.imag)
    return noise


class FrontEnd:
    def __init__(self, scenario: Scenario, radio: Radio, receiver: int) -> None:
        self.radio, self._seed, self._receiver = radio, scenario.seed, receiver
        self.true_rate_hz = radio.sample_rate_hz * (1 + radio.crystal_ppm * 1e-6)
        self.carrier_offset_hz = -radio.crystal_ppm * 1e-6 * scenario.carrier_hz
        self.noise_power = 10 ** (-scenario.channel.snr_db / 10) * radio.sample_rate_hz / CHIP_RATE_HZ
        self._noise_filter = np.empty(0, np.complex64)

    def _filter(self, frequencies_hz: Real) -> Complex:
        """An analogue Butterworth low-pass."""
        order = self.radio.filter_order
        poles = 1j * np.exp(1j * np.pi * (np.arange(order) + 0.5) / max(order, 1))
        return np.asarray(
            np.prod(-poles / (1j * frequencies_hz[:, None] / self.radio.filter_cutoff_hz - poles), axis=1)
        )

    def response(self, frequencies_hz: Real) -> Complex:
        """To a signal this far from the carrier. Nothing passes beyond half the sample rate."""
        tuned_hz = frequencies_hz + self.carrier_offset_hz
        return np.asarray(self._filter(tuned_hz) * (np.abs(tuned_hz) < self.radio.sample_rate_hz / 2))

    def gain(self, signal_power: float) -> float:
        """A radio with few bits needs its level set for it."""
        return _AGC_RMS / float(np.sqrt(signal_power + self.noise_power)) if self.radio.bits else FIXED_GAIN

    def receive(self, samples: Samples, index: int, gain: float, signal_power: float) -> Samples:
        """Takes the filtered signal, already at `gain`, and changes it in place."""
        radio, count = self.radio, len(samples)
        if self.carrier_offset_hz:
            samples *= phasors((index + np.arange(count)) * (self.carrier_offset_hz / self.true_rate_hz))
        random = generator(self._seed, Draw.NOISE, self._receiver, index)
        noise = _gaussian(random, count, gain**2 * self.noise_power)
        if radio.filter_order:
            if len(self._noise_filter) != count:
                self._noise_filter = self._filter(fft.fftfreq(count, 1 / radio.sample_rate_hz)).astype(np.complex64)
            noise = fft.ifft(noise * self._noise_filter, norm="ortho")  # white noise is its own spectrum
        samples += noise
        if radio.image_db is not None:
            samples += np.complex64(10 ** (radio.image_db / 20) * np.exp(0.7j)) * samples.conj()
        if radio.dc_db is not None:
            samples += np.complex64(
                10 ** (radio.dc_db / 20) * gain * np.sqrt(signal_power + self.noise_power) * np.exp(2.1j)
            )
        values = samples.view(np.float32)
        if junk := max(min(radio.junk_samples - index, count), 0):
            values[: 2 * junk] = generator(self._seed, Draw.JUNK, self._receiver).choice([-1.0, 1.0], 2 * junk)
        if radio.bits:
            steps = 2.0 ** (radio.bits - 1)
            np.clip(np.rint(values * steps) / steps, -1, 1 - 1 / steps, out=values)
        return samples
