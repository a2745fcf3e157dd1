"""SoapySDR's C interface, version 0.8. Its Python binding is not on PyPI."""

import ctypes
import ctypes.util
from ctypes import POINTER, byref, c_bool, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from functools import cache

from receiver.iq.radios.device import RadioError

RX = 1
TIMEOUT, CORRUPTION, OVERFLOW = -1, -3, -4
HAS_TIME = 1 << 2
_NAMES = ("libSoapySDR.so.0.8", "libSoapySDR.dylib", "SoapySDR.dll")
# Homebrew's on Apple Silicon and on Intel, and MacPorts'. macOS does not look in them itself.
_MACOS_FOLDERS = ("/opt/homebrew/lib", "/usr/local/lib", "/opt/local/lib")


class Range(ctypes.Structure):
    _fields_ = [("minimum", c_double), ("maximum", c_double), ("step", c_double)]


class Kwargs(ctypes.Structure):
    _fields_ = [("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p))]


class ArgInfo(ctypes.Structure):
    _fields_ = [
        *((name, c_char_p) for name in ("key", "value", "name", "description", "units")),
        ("type", c_int),
        ("range", Range),
        ("option_count", c_size_t),
        ("options", c_void_p),
        ("option_names", c_void_p),
    ]


_CHANNEL: list[type] = [c_void_p, c_int, c_size_t]
_FUNCTIONS: dict[str, tuple[type | None, list[type]]] = {
    "Device_lastError": (c_char_p, []),
    "Device_enumerateStrArgs": (POINTER(Kwargs), [c_char_p, POINTER(c_size_t)]),
    "Device_makeStrArgs": (c_void_p, [c_char_p]),
    "Device_unmake": (c_int, [c_void_p]),
    "Device_getDriverKey": (c_void_p, [c_void_p]),
    "Device_getHardwareKey": (c_void_p, [c_void_p]),
    "Device_getSettingInfo": (POINTER(ArgInfo), [c_void_p, POINTER(c_size_t)]),
    "Device_writeSetting": (c_int, [c_void_p, c_char_p, c_char_p]),
    "Device_listAntennas": (POINTER(c_char_p), [*_CHANNEL, POINTER(c_size_t)]),
    "Device_setAntenna": (c_int, [*_CHANNEL, c_char_p]),
    "Device_getAntenna": (c_void_p, _CHANNEL),
    "Device_getBandwidthRange": (POINTER(Range), [*_CHANNEL, POINTER(c_size_t)]),
    "Device_getFrequencyRange": (POINTER(Range), [*_CHANNEL, POINTER(c_size_t)]),
    "Device_listGains": (POINTER(c_char_p), [*_CHANNEL, POINTER(c_size_t)]),
    "Device_getGainElementRange": (Range, [*_CHANNEL, c_char_p]),
    "Device_setGainElement": (c_int, [*_CHANNEL, c_char_p, c_double]),
    "Device_getSampleRateRange": (POINTER(Range), [*_CHANNEL, POINTER(c_size_t)]),
    "Device_setSampleRate": (c_int, [*_CHANNEL, c_double]),
    "Device_getSampleRate": (c_double, _CHANNEL),
    "Device_setBandwidth": (c_int, [*_CHANNEL, c_double]),
    "Device_setFrequency": (c_int, [*_CHANNEL, c_double, c_void_p]),
    "Device_getFrequency": (c_double, _CHANNEL),
    "Device_setGainMode": (c_int, [*_CHANNEL, c_bool]),
    "Device_getGainRange": (Range, _CHANNEL),
    "Device_setGain": (c_int, [*_CHANNEL, c_double]),
    "Device_setupStream": (c_void_p, [c_void_p, c_int, c_char_p, POINTER(c_size_t), c_size_t, c_void_p]),
    "Device_activateStream": (c_int, [c_void_p, c_void_p, c_int, c_longlong, c_size_t]),
    "Device_deactivateStream": (c_int, [c_void_p, c_void_p, c_int, c_longlong]),
    "Device_closeStream": (c_int, [c_void_p, c_void_p]),
    "Device_readStream": (
        c_int,
        [c_void_p, c_void_p, POINTER(c_void_p), c_size_t, POINTER(c_int), POINTER(c_longlong), c_long],
    ),
    "KwargsList_clear": (None, [POINTER(Kwargs), c_size_t]),
    "ArgInfoList_clear": (None, [POINTER(ArgInfo), c_size_t]),
    "Strings_clear": (None, [POINTER(POINTER(c_char_p)), c_size_t]),
    "_free": (None, [c_void_p]),
    "_getABIVersion": (c_char_p, []),
}


@cache
def library() -> ctypes.CDLL:
    in_folders = (f"{folder}/libSoapySDR.dylib" for folder in _MACOS_FOLDERS)
    for name in filter(None, (*_NAMES, *in_folders, ctypes.util.find_library("SoapySDR"))):
        try:
            loaded = ctypes.CDLL(name)
            for ending, (result, arguments) in _FUNCTIONS.items():
                function = getattr(loaded, f"SoapySDR{ending}")
                function.restype, function.argtypes = result, arguments
        except (OSError, AttributeError):
            continue
        if not loaded.SoapySDR_getABIVersion().startswith((b"0.6", b"0.7")):  # their setupStream differs
            return loaded
    raise RadioError(
        "SoapySDR 0.8 is not installed: get it and your radio's module, "
        "as in `apt install soapysdr-module-hackrf` or `brew install soapyhackrf`"
    )


def text(call: str, *arguments: object) -> str:
    """What a device's function returns. Like those below, it frees the library's copy."""
    pointer = getattr(library(), f"SoapySDRDevice_{call}")(*arguments)
    value = ctypes.string_at(pointer).decode(errors="replace") if pointer else ""
    library().SoapySDR_free(pointer)
    return value


def texts(call: str, *arguments: object) -> list[str]:
    count = c_size_t()
    items = getattr(library(), f"SoapySDRDevice_{call}")(*arguments, byref(count))
    values = [item.decode(errors="replace") for item in items[: count.value]]
    library().SoapySDRStrings_clear(byref(items), count)
    return values


def spans(call: str, *arguments: object) -> list[tuple[float, float]]:
    count = c_size_t()
    items = getattr(library(), f"SoapySDRDevice_{call}")(*arguments, byref(count))
    values = [(item.minimum, item.maximum) for item in items[: count.value]]
    library().SoapySDR_free(items)
    return values


def setting_keys(device: int) -> list[str]:
    count = c_size_t()
    items = library().SoapySDRDevice_getSettingInfo(device, byref(count))
    keys = [item.key.decode(errors="replace") for item in items[: count.value]]
    library().SoapySDRArgInfoList_clear(items, count)
    return keys
