"""An RTL-SDR on USB, through pyrtlsdr."""

import contextlib
import ctypes
import io
import queue
import sys
import threading
from collections.abc import Iterator
from typing import Any

from receiver.errors import InputError
from receiver.iq.radios import rtl2832
from receiver.iq.radios.device import READ_S, Piece, RadioError, Traits
from receiver.message import Command
from receiver.support.units import format_hz

_SETTLE_S = 0.08
_BUFFER_BYTES = 2**17  # librtlsdr keeps 15 of them: half a second
_BUSY = "another program has it, or Linux's TV driver: close the one, or run `sudo rmmod dvb_usb_rtl28xxu`"
_ADVICE = {
    -3: "no permission. On Linux, install your distribution's rtl-sdr package for its udev rule, and plug it in again",
    -6: _BUSY,
    **dict.fromkeys((-5, -12), "it has no driver. On Windows, give it WinUSB with Zadig"),
}
_V4_LITE = b"Blog V4L"  # its name on USB
_V4_LITE_ADVICE = "pip's librtlsdr does not know the Blog V4 Lite. Serve it by the rtl_tcp of a current rtl-sdr"


def _library() -> Any:
    if loaded := sys.modules.get("rtlsdr"):
        return loaded
    printed = io.StringIO()  # pyrtlsdrlib prints why a library will not load, where results are expected
    try:
        with contextlib.redirect_stdout(printed):
            import rtlsdr
    except (ImportError, AttributeError, OSError) as error:  # an old librtlsdr lacks some of its functions
        cause = printed.getvalue().partition("\n")[0] or error
        libusb = ", and brew install libusb" if sys.platform == "darwin" else ""
        raise RadioError(
            f"an RTL-SDR needs pyrtlsdr and its library ({cause}): "
            f'in the project\'s folder, pip install ".[rtlsdr]"{libusb}'
        ) from error
    return rtlsdr


def attached() -> list[tuple[str, str]]:
    """Each one's name as a source, and what it is."""
    library = _library().librtlsdr
    names = (library.rtlsdr_get_device_name(index) for index in range(library.rtlsdr_get_device_count()))
    return [(f"rtlsdr:{index}", (name or b"").decode(errors="replace")) for index, name in enumerate(names)]


class RtlSdr:
    def __init__(self, name: str) -> None:
        self._name, index = name, name.partition(":")[2] or "0"
        if not index.isdecimal() or len(index) > 3:
            raise InputError(f"{name!r} is not rtlsdr:INDEX; ", Command("info"), " lists the radios")
        if int(index) >= len(radios := attached()):
            found = f"only {len(radios)} RTL-SDR(s) are" if radios else "no RTL-SDR is"
            raise RadioError(
                f"cannot open rtlsdr:{index}: {found} plugged in. Check its cable, and on Windows its WinUSB driver"
            )
        with self._explained("open"):
            self._sdr = _library().RtlSdr(int(index))
        self._calls, self._powered = _library().librtlsdr, False
        chip, gains_db = rtl2832.tuner_chip(self._sdr.get_tuner_type()), self._sdr.valid_gains_db
        self.traits = Traits(
            f"{radios[int(index)][1]} with an {chip.name} tuner",
            (min(gains_db), max(gains_db)),
            max(gains_db),
            chip.highest_hz,
            _SETTLE_S,
            if_deaf=self._likely_deafness(chip),
        )
        with self._explained("set the gain of"):
            self._sdr.set_manual_gain_enabled(True)  # only once, since it also zeroes the gain
        if chip.is_r82xx and hasattr(self._calls, "rtlsdr_set_tuner_if_mode"):
            self._calls.rtlsdr_set_tuner_if_mode(self._sdr.dev_p, rtl2832.FIXED_IF_MODE)
        self._buffers = queue.Queue[bytes]()  # the radio's own thread empties it at once
        self._thread = threading.Thread(target=self._stream, daemon=True)

    def _likely_deafness(self, chip: rtl2832.TunerChip) -> str | None:
        """The library tells a Blog V4 from other radios with the same tuner by its name on USB alone."""
        maker, product, serial = (ctypes.create_string_buffer(256) for _ in range(3))
        self._calls.rtlsdr_get_usb_strings(self._sdr.dev_p, maker, product, serial)
        if product.value == _V4_LITE:
            return _V4_LITE_ADVICE
        if chip.name == "R828D" and (maker.value, product.value) != (b"RTLSDRBlog", b"Blog V4"):
            return "an RTL-SDR Blog V4 is tuned wrongly unless its EEPROM names it RTLSDRBlog, Blog V4"
        return None

    @contextlib.contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RadioError(f"cannot {action} {self._name}: {_ADVICE.get(error.errno or 0, error)}") from error

    def set_rate(self, rate_hz: float | None, wanted_hz: float) -> float:
        true_hz = rtl2832.true_rate_hz(rate_hz := rate_hz or rtl2832.USUAL_RATE_HZ, self._name)
        with self._explained("set the rate of"):
            self._sdr.set_sample_rate(round(rate_hz))
        return true_hz

    def tune(self, centre_hz: float) -> float:
        # The library's own call, since pyrtlsdr's closes the device under the streaming thread if it fails.
        if self._calls.rtlsdr_set_center_freq(self._sdr.dev_p, round(centre_hz)):
            raise RadioError(f"{self._name} cannot tune to {format_hz(centre_hz)}")
        return centre_hz

    def set_gain(self, gain_db: float) -> float:
        tenths: int = min(self._sdr.gain_values, key=lambda step: abs(step - 10 * gain_db))
        if self._calls.rtlsdr_set_tuner_gain(self._sdr.dev_p, tenths):
            raise RadioError(f"cannot set the gain of {self._name}")
        return tenths / 10

    def set_antenna(self, port: str | None) -> None:
        """It has one."""

    def power_antenna(self) -> None:
        self._powered = True
        if self._calls.rtlsdr_set_bias_tee(self._sdr.dev_p, 1):
            raise RadioError(f"cannot turn on the bias tee of {self._name}")

    def _stream(self) -> None:
        rtlsdr = self._calls
        callback = rtlsdr.rtlsdr_read_async.argtypes[1](
            lambda data, size, _: self._buffers.put(ctypes.string_at(data, size))
        )
        rtlsdr.rtlsdr_reset_buffer(self._sdr.dev_p)
        rtlsdr.rtlsdr_read_async(self._sdr.dev_p, callback, None, 0, _BUFFER_BYTES)

    def read(self) -> Piece | None:
        if self._thread.ident is None:
            self._thread.start()
        try:
            data = self._buffers.get(timeout=READ_S)
        except queue.Empty:
            if not self._thread.is_alive():
                raise RadioError(f"{self._name} was unplugged") from None
            return None
        return Piece(rtl2832.samples_of(data[: len(data) // 2 * 2]))

    def close(self) -> None:
        if self._powered:  # the chip would keep it on
            self._calls.rtlsdr_set_bias_tee(self._sdr.dev_p, 0)
        for _ in range(10):  # a cancel is refused until the stream has started
            if self._thread.is_alive():
                self._calls.rtlsdr_cancel_async(self._sdr.dev_p)
                self._thread.join(READ_S)
        if self._thread.is_alive():
            self._sdr.device_opened = False  # closing it under the thread would crash
        self._sdr.close()
