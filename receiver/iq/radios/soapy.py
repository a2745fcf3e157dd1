"""Any radio that SoapySDR has a module for."""

from ctypes import byref, c_int, c_longlong, c_size_t, c_void_p

import numpy as np

from receiver.iq.radios.device import READ_S, Piece, RadioError
from receiver.iq.radios.rtl2832 import USUAL_RATE_HZ
from receiver.iq.radios.soapy_library import CORRUPTION, HAS_TIME, OVERFLOW, RX, TIMEOUT, library
from receiver.support.units import format_hz

_READ_SAMPLES = 2**17
_RTL_MOST_HZ = 3.2e6
_BANDWIDTH_SHARE = 0.95  # of the rate


def _found(arguments: str) -> list[dict[str, str]]:
    count = c_size_t()
    found = library().SoapySDRDevice_enumerateStrArgs(arguments.encode(), byref(count))
    radios = [
        {item.keys[at].decode(errors="replace"): item.values[at].decode(errors="replace") for at in range(item.size)}
        for item in found[: count.value]
    ]
    library().SoapySDRKwargsList_clear(found, count)
    return radios


def attached() -> list[tuple[str, str]]:
    """Each one's name as a source, and what it is. A sound card is no radio."""
    return [
        (
            "soapy:" + ",".join(f"{key}={item[key]}" for key in ("driver", "serial") if key in item),
            item.get("label", ""),
        )
        for item in _found("")
        if item.get("driver") != "audio"
    ]


class Soapy:
    settle_s = 0.05

    def __init__(self, name: str) -> None:
        self._name, self._library, arguments = name, library(), name.partition(":")[2]
        if not arguments and (radios := attached()):
            arguments = radios[0][0].partition(":")[2]
        self._device = self._library.SoapySDRDevice_makeStrArgs(arguments.encode())
        if not self._device:
            raise RadioError(
                f"cannot open {name}: {self._last_error()}. Check that it is plugged in, that no other program has "
                "it, and that you have its SoapySDR module and permission; `eotd-rx info` lists the radios"
            )
        self._channel, self._stream = (self._device, RX, 0), None
        gains = self._library.SoapySDRDevice_getGainRange(*self._channel)
        self.description, self.gains_db = "SoapySDR", (gains.minimum, gains.maximum)

    def _last_error(self) -> str:
        return str((self._library.SoapySDRDevice_lastError() or b"").decode(errors="replace"))

    def _check(self, status: int, action: str) -> None:
        if status:
            raise RadioError(f"{self._name} cannot {action}: {self._last_error() or f'error {status}'}")

    def _sensible_rate_hz(self, wanted_hz: float) -> float:
        """The least that it offers from the wanted one up, or else its most."""
        count = c_size_t()
        ranges = self._library.SoapySDRDevice_getSampleRateRange(*self._channel, byref(count))
        spans_hz = [(item.minimum, item.maximum) for item in ranges[: count.value]]
        self._library.SoapySDR_free(ranges)
        if spans_hz and max(high for _, high in spans_hz) <= _RTL_MOST_HZ:
            wanted_hz = USUAL_RATE_HZ
        rates_hz = [float(np.clip(wanted_hz, *span_hz)) for span_hz in spans_hz] or [wanted_hz]
        return min((rate_hz for rate_hz in rates_hz if rate_hz >= wanted_hz), default=max(rates_hz))

    def set_rate(self, rate_hz: float | None, wanted_hz: float) -> float:
        rate_hz = rate_hz or self._sensible_rate_hz(wanted_hz)
        self._check(
            self._library.SoapySDRDevice_setSampleRate(*self._channel, rate_hz), f"give {format_hz(rate_hz, 'sps')}"
        )
        rate_hz = float(self._library.SoapySDRDevice_getSampleRate(*self._channel)) or rate_hz
        self._library.SoapySDRDevice_setBandwidth(
            *self._channel, _BANDWIDTH_SHARE * rate_hz
        )  # many have no such filter
        return rate_hz

    def tune(self, centre_hz: float) -> float:
        status = self._library.SoapySDRDevice_setFrequency(*self._channel, centre_hz, None)
        self._check(status, f"tune to {format_hz(centre_hz)}")
        return float(self._library.SoapySDRDevice_getFrequency(*self._channel)) or centre_hz

    def set_gain(self, gain_db: float) -> None:
        self._library.SoapySDRDevice_setGainMode(*self._channel, False)
        self._check(self._library.SoapySDRDevice_setGain(*self._channel, gain_db), f"take a gain of {gain_db:g} dB")

    def read(self) -> Piece | None:
        library, device = self._library, self._device
        if self._stream is None:
            self._stream = library.SoapySDRDevice_setupStream(device, RX, b"CF32", byref(c_size_t(0)), 1, None)
            self._check(
                not self._stream or library.SoapySDRDevice_activateStream(device, self._stream, 0, 0, 0), "stream"
            )
        samples, flags, time_ns = np.empty(_READ_SAMPLES, np.complex64), c_int(), c_longlong()
        buffers = (c_void_p * 1)(samples.ctypes.data)
        count = library.SoapySDRDevice_readStream(
            device, self._stream, buffers, len(samples), byref(flags), byref(time_ns), round(READ_S * 1e6)
        )
        if count in (OVERFLOW, CORRUPTION):
            return Piece(samples[:0], True)
        if count in (TIMEOUT, 0):
            return None
        self._check(min(count, 0), "go on, and may have been unplugged")
        return Piece(samples[:count].copy(), False, time_ns.value if flags.value & HAS_TIME else None)

    def close(self) -> None:
        if self._stream:
            self._library.SoapySDRDevice_deactivateStream(self._device, self._stream, 0, 0)
            self._library.SoapySDRDevice_closeStream(self._device, self._stream)
        self._library.SoapySDRDevice_unmake(self._device)
