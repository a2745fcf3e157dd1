"""Any radio that SoapySDR has a module for."""

import math
from ctypes import byref, c_int, c_longlong, c_size_t, c_void_p

import numpy as np

from receiver.errors import InputError
from receiver.iq.radios import soapy_library as calls
from receiver.iq.radios.device import READ_S, Piece, RadioError, Traits
from receiver.iq.radios.rtl2832 import USUAL_RATE_HZ, V4_ADVICE
from receiver.iq.radios.soapy_gains import Stages, gain_law
from receiver.iq.radios.soapy_library import CORRUPTION, HAS_TIME, OVERFLOW, RX, TIMEOUT, library
from receiver.message import Command, Message, Option
from receiver.support.units import format_hz

_READ_SAMPLES = 2**17
_RTL_MOST_HZ = 3.2e6
_BANDWIDTH_SHARE = 0.95  # of the rate
_SETTLE_S = 0.05
_PLUTO_MOST_HZ = 4e6  # what its users find that its USB 2 carries whole, and the least that holds W-CDMA
_BIAS_TEE_KEYS = ("biastee", "biastee_rx", "bias_tx", "biasT_ctrl")  # RTL-SDR and Airspy; bladeRF; HackRF; SDRplay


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
    def __init__(self, name: str) -> None:
        self._name, self._library, arguments = name, library(), name.partition(":")[2]
        if not arguments and (radios := attached()):
            arguments = radios[0][0].partition(":")[2]
        self._device = self._library.SoapySDRDevice_makeStrArgs(arguments.encode())
        if not self._device:
            raise RadioError(
                f"cannot open {name}: {self._last_error()}. Check that it is plugged in, that no other program has "
                "it, and that you have its SoapySDR module and permission; ",
                Command("info"),
                " lists the radios",
            )
        self._channel, self._stream = (self._device, RX, 0), None
        self._bias_tee_key: bytes | None = None  # while it is on
        self._stages: Stages = {}
        self._driver, self._hardware = (calls.text(f"get{what}Key", self._device) for what in ("Driver", "Hardware"))
        stages = {
            stage: self._library.SoapySDRDevice_getGainElementRange(*self._channel, stage.encode())
            for stage in calls.texts("listGains", *self._channel)
        }
        self._law = gain_law({stage: (span.minimum, span.maximum) for stage, span in stages.items()}, self._hardware)
        self.traits = self._read_traits()
        self._library.SoapySDRDevice_setGainMode(*self._channel, False)  # only once, since an RTL-SDR zeroes its gain

    def _read_traits(self) -> Traits:
        overall, law = self._library.SoapySDRDevice_getGainRange(*self._channel), self._law
        hardware, ports = self._hardware, calls.texts("listAntennas", *self._channel)
        choice = (
            Message(Option("--antenna"), f" chooses among its ports, {', '.join(ports)}") if len(ports) > 1 else None
        )
        return Traits(
            " ".join(filter(None, ("SoapySDR", *dict.fromkeys((self._driver, hardware))))),
            law.gains_db if law else (overall.minimum, overall.maximum),
            law.safe_gain_db if law else overall.maximum,
            max((high for _, high in calls.spans("getFrequencyRange", *self._channel)), default=0.0) or math.inf,
            _SETTLE_S,
            tuple(ports),
            if_deaf=V4_ADVICE if hardware == "R828D" else choice,
        )

    def _last_error(self) -> str:
        return str((self._library.SoapySDRDevice_lastError() or b"").decode(errors="replace"))

    def _check(self, status: int, action: str) -> None:
        if status:
            raise RadioError(f"{self._name} cannot {action}: {self._last_error() or f'error {status}'}")

    def _sensible_rate_hz(self, wanted_hz: float) -> float:
        """The least that it offers from the wanted one up, or else its most."""
        spans_hz = calls.spans("getSampleRateRange", *self._channel)
        if spans_hz and max(high for _, high in spans_hz) <= _RTL_MOST_HZ:
            wanted_hz = USUAL_RATE_HZ
        if self._driver == "PlutoSDR":  # it offers what its converter can do, and says nothing of what it then drops
            wanted_hz = min(wanted_hz, _PLUTO_MOST_HZ)
        rates_hz = [float(np.clip(wanted_hz, *span_hz)) for span_hz in spans_hz] or [wanted_hz]
        return min((rate_hz for rate_hz in rates_hz if rate_hz >= wanted_hz), default=max(rates_hz))

    def set_rate(self, rate_hz: float | None, wanted_hz: float) -> float:
        rate_hz = rate_hz or self._sensible_rate_hz(wanted_hz)
        self._check(
            self._library.SoapySDRDevice_setSampleRate(*self._channel, rate_hz), f"give {format_hz(rate_hz, 'sps')}"
        )
        rate_hz = float(self._library.SoapySDRDevice_getSampleRate(*self._channel)) or rate_hz
        self._library.SoapySDRDevice_setBandwidth(*self._channel, self._filter_hz(rate_hz))  # many have no such filter
        return rate_hz

    def _filter_hz(self, rate_hz: float) -> float:
        """The widest that lets no neighbour alias. Asked for one that it lacks, a HackRF takes the next wider."""
        most_hz = _BANDWIDTH_SHARE * rate_hz
        widths_hz = [float(np.clip(most_hz, *span)) for span in calls.spans("getBandwidthRange", *self._channel)]
        return max((hz for hz in widths_hz if hz <= most_hz), default=min(widths_hz, default=most_hz))

    def tune(self, centre_hz: float) -> float:
        status = self._library.SoapySDRDevice_setFrequency(*self._channel, centre_hz, None)
        self._check(status, f"tune to {format_hz(centre_hz)}")
        return float(self._library.SoapySDRDevice_getFrequency(*self._channel)) or centre_hz

    def set_gain(self, gain_db: float) -> float:
        if self._law:
            self._stages, gain_db = self._law.stages(gain_db)
            self._set_stages()
        else:
            gain_db = round(gain_db, 1)
            self._check(self._library.SoapySDRDevice_setGain(*self._channel, gain_db), f"take a gain of {gain_db:g} dB")
        return gain_db

    def _set_stages(self) -> None:
        for stage, value in self._stages.items():
            status = self._library.SoapySDRDevice_setGainElement(*self._channel, stage.encode(), value)
            self._check(status, f"set its {stage} to {value:g}")

    def set_antenna(self, port: str | None) -> str | None:
        if port is not None:
            self._check(self._library.SoapySDRDevice_setAntenna(*self._channel, port.encode()), f"listen on {port}")
        return calls.text("getAntenna", *self._channel) or None

    def power_antenna(self) -> None:
        """A driver takes any setting in silence, so only one that it lists will do."""
        if not (keys := [key for key in calls.setting_keys(self._device) if key in _BIAS_TEE_KEYS]):
            raise InputError(Option("--bias-tee"), f": {self._name} has none that its driver can switch")
        self._bias_tee_key = keys[0].encode()
        status = self._library.SoapySDRDevice_writeSetting(self._device, self._bias_tee_key, b"true")
        self._check(status, "turn on its bias tee")

    def read(self) -> Piece | None:
        library, device = self._library, self._device
        if self._stream is None:
            self._stream = library.SoapySDRDevice_setupStream(device, RX, b"CF32", byref(c_size_t(0)), 1, None)
            self._check(
                not self._stream or library.SoapySDRDevice_activateStream(device, self._stream, 0, 0, 0), "stream"
            )
            self._set_stages()  # SoapyHackRF 0.3.3 switches its amplifier only while it streams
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
        if self._bias_tee_key:
            self._library.SoapySDRDevice_writeSetting(self._device, self._bias_tee_key, b"false")
        if self._stream:
            self._library.SoapySDRDevice_deactivateStream(self._device, self._stream, 0, 0)
            self._library.SoapySDRDevice_closeStream(self._device, self._stream)
        self._library.SoapySDRDevice_unmake(self._device)
