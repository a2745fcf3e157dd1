"""Radios that play a recording, under the real SoapySDR, pyrtlsdr and rtl_tcp."""

import os
import shutil
import subprocess
from contextlib import closing
from pathlib import Path

import numpy as np

from receiver.iq.options import SourceOptions
from receiver.iq.sources import open_source

HERE = Path(__file__).parent
CAN_BUILD = shutil.which("g++") and shutil.which("rtl_tcp") and Path("/usr/include/SoapySDR/Device.hpp").exists()
_LOADER = "import ctypes\n\n\ndef load_librtlsdr():\n    return ctypes.CDLL({!r})\n"


def build(folder):
    """Returns the environment in which these are the only radios. No other SoapySDR module is then loaded."""
    library = folder / "librtlsdr.so.0"
    common = ["-O2", "-shared", "-fPIC", "-o"]
    subprocess.run(["gcc", *common, library, HERE / "librtlsdr.c", "-lm"], check=True)
    (folder / "modules").mkdir()
    subprocess.run(["g++", *common, folder / "modules/standin.so", HERE / "soapy_module.cpp", "-lSoapySDR"], check=True)
    (folder / "pyrtlsdrlib.py").write_text(_LOADER.format(str(library)))
    paths = {"LD_LIBRARY_PATH": folder, "PYTHONPATH": folder, "SOAPY_SDR_ROOT": folder}
    return os.environ | {
        name: str(path) for name, path in (paths | {"SOAPY_SDR_PLUGIN_PATH": folder / "modules"}).items()
    }


def playing(recording, folder, **settings):
    """The variables that put a recording on the air, at a tenth of full scale."""
    with closing(open_source(recording, SourceOptions())) as source:
        samples, info = np.concatenate([block.samples for block in source.blocks()]), source.info
    (samples * np.float32(0.1 / samples.std())).tofile(folder / "air.cf32")
    settings = {"file": folder / "air.cf32", "rate": info.sample_rate_hz, "centre": info.centre_hz} | settings
    return {f"AIR_{name.upper()}": str(value) for name, value in settings.items()}
