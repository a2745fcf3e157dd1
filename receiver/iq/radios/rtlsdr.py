"""An RTL-SDR on USB, through pyrtlsdr."""

import contextlib
import ctypes
import queue
import threading
from collections.abc import Iterator
from typing import Any

from receiver.errors import InputError
from receiver.iq.radios import rtl2832
from receiver.iq.radios.device import READ_S, Piece, RadioError
from receiver.support.units import format_hz

_BUFFER_BYTES = 2**17  # librtlsdr keeps 15 of them: half a second
_BUSY = "another program has it, or Linux's TV driver: close the one, or run `sudo rmmod dvb_usb_rtl28xxu`"
_ADVICE = {
    -3: "no permission. On Linux, install your distribution's rtl-sdr package for its udev rule, and plug it in again",
    -6: _BUSY,
    **dict.fromkeys((-5, -12), "it has no driver. On Windows, give it WinUSB with Zadig"),
}


def _library() -> Any:
    try:
        import rtlsdr
    except (ImportError, AttributeError, OSError) as error:  # an old librtlsdr lacks some of its functions
        raise RadioError(
            f'an RTL-SDR needs pyrtlsdr and its library ({error}): in the project\'s folder, pip install ".[rtlsdr]"'
        ) from error
    return rtlsdr


def attached() -> list[tuple[str, str]]:
    """Each one's name as a source, and what it is."""
    library = _library().librtlsdr
    names = (library.rtlsdr_get_device_name(index) for index in range(library.rtlsdr_get_device_count()))
    return [(f"rtlsdr:{index}", (name or b"").decode(errors="replace")) for index, name in enumerate(names)]


class RtlSdr:
    settle_s = 0.08

    def __init__(self, name: str) -> None:
        self._name, index = name, name.partition(":")[2] or "0"
        if not index.isdecimal() or len(index) > 3:
            raise InputError(f"{name!r} is not rtlsdr:INDEX; `eotd-rx info` lists the radios")
        if int(index) >= len(radios := attached()):
            found = f"only {len(radios)} RTL-SDR(s) are" if radios else "no RTL-SDR is"
            raise RadioError(
                f"cannot open rtlsdr:{index}: {found} plugged in. Check its cable, and on Windows its WinUSB driver"
            )
        self.description = radios[int(index)][1]
        with self._explained("open"):
            self._sdr = _library().RtlSdr(int(index))
        self.gains_db = min(self._sdr.valid_gains_db), max(self._sdr.valid_gains_db)
        self._buffers = queue.Queue[bytes]()  # the radio's own thread empties it at once
        self._thread = threading.Thread(target=self._stream, daemon=True)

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
        if _library().librtlsdr.rtlsdr_set_center_freq(self._sdr.dev_p, rtl2832.whole_hz(centre_hz, self._name)):
            raise RadioError(f"{self._name} cannot tune to {format_hz(centre_hz)}; most stop at 1.76 GHz")
        return centre_hz

    def set_gain(self, gain_db: float) -> None:
        library, tenths = _library().librtlsdr, min(self._sdr.gain_values, key=lambda step: abs(step - 10 * gain_db))
        if library.rtlsdr_set_tuner_gain_mode(self._sdr.dev_p, 1) or library.rtlsdr_set_tuner_gain(
            self._sdr.dev_p, tenths
        ):
            raise RadioError(f"cannot set the gain of {self._name}")

    def _stream(self) -> None:
        rtlsdr = _library().librtlsdr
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
        for _ in range(10):  # a cancel is refused until the stream has started
            if self._thread.is_alive():
                _library().librtlsdr.rtlsdr_cancel_async(self._sdr.dev_p)
                self._thread.join(READ_S)
        if self._thread.is_alive():
            self._sdr.device_opened = False  # closing it under the thread would crash
        self._sdr.close()
