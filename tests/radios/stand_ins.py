"""Radios that play a recording, under the real librtlsdr, rtl_tcp, SoapySDR and two of its modules."""

import os
import shutil
import subprocess
from contextlib import closing
from pathlib import Path

import numpy as np

from receiver.iq.options import SourceOptions
from receiver.iq.sources import open_source

HERE = Path(__file__).parent
SOURCES = {
    "rtlsdr": "rtlsdr:0",
    "soapy": "soapy:driver=standin",
    "soapy_rtlsdr": "soapy:driver=rtlsdr",
    "hackrf": "soapy:driver=hackrf",
}
_MODULES = [
    next(Path("/usr/lib").glob(f"*/SoapySDR/modules0.8/lib{name}Support.so"), None) for name in ("rtlsdr", "HackRF")
]
_HEADERS = [Path("/usr/include", name) for name in ("SoapySDR/Device.hpp", "libusb-1.0/libusb.h")]
CAN_BUILD = shutil.which("g++") and shutil.which("rtl_tcp") and all(map(Path.exists, _HEADERS)) and all(_MODULES)
NEEDS = "g++, rtl-sdr, libusb-1.0-0-dev, libsoapysdr-dev and SoapySDR's rtlsdr and hackrf modules"


def build(folder):
    """Returns the environment in which these are the only radios. No SoapySDR module that searches a network loads."""
    (modules := folder / "modules").mkdir()
    for compiler, made, source, library in (
        ("gcc", folder / "usb.so", "libusb.c", "-lm"),
        ("gcc", folder / "libhackrf.so.0", "libhackrf.c", "-lm"),
        ("g++", modules / "standin.so", "soapy_module.cpp", "-lSoapySDR"),
    ):
        subprocess.run([compiler, "-O2", "-shared", "-fPIC", "-o", made, HERE / source, library], check=True)
    for module in _MODULES:
        (modules / module.name).symlink_to(module)
    paths = {"LD_PRELOAD": folder / "usb.so", "LD_LIBRARY_PATH": folder, "SOAPY_SDR_ROOT": folder}
    return os.environ | {name: str(path) for name, path in (paths | {"SOAPY_SDR_PLUGIN_PATH": modules}).items()}


def told(env, what):
    """The values that the radio was given."""
    lines = Path(env["AIR_LOG"]).read_text().splitlines() if Path(env["AIR_LOG"]).exists() else []
    return [float(line.split()[1]) for line in lines if line.split()[0] == what]


def playing(recording, folder, **settings):
    """The variables that put a recording on the air, at a tenth of full scale."""
    with closing(open_source(recording, SourceOptions())) as source:
        samples, info = np.concatenate([block.samples for block in source.blocks()]), source.info
    (samples * np.float32(0.1 / samples.std())).tofile(folder / "air.cf32")
    settings = {"log": folder / "air.log"} | settings
    settings = {"file": folder / "air.cf32", "rate": info.sample_rate_hz, "centre": info.centre_hz} | settings
    return {f"AIR_{name.upper()}": str(value) for name, value in settings.items()}
