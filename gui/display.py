"""Whether a window can open here. Qt itself would abort, without saying which library it lacks."""

import ctypes
import importlib.util
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

_PLUGINS = {"PyQt5": "Qt5/plugins/platforms", "PySide6": "Qt/plugins/platforms"}
_PACKAGES = {"libGL.so.1": "libgl1", "libglib-2.0.so.0": "libglib2.0-0", "libgthread-2.0.so.0": "libglib2.0-0"}


def _missing_libraries(plugin: Path) -> list[str]:
    try:
        ctypes.CDLL(str(plugin))
    except OSError as error:
        listed = (
            subprocess.run(["ldd", str(plugin)], capture_output=True, text=True).stdout if shutil.which("ldd") else ""
        )
        return sorted(set(re.findall(r"(\S+) => not found", listed))) or [str(error).partition(":")[0]]
    return []


def _debian_package(library: str) -> str:
    name, _, version = library.lower().partition(".so.")
    return _PACKAGES.get(library, name + ("-" if name[-1:].isdigit() else "") + version)


def obstacle() -> str | None:
    if sys.platform != "linux":
        return None
    platform = os.environ.get("QT_QPA_PLATFORM", "xcb").partition(":")[0]
    if platform == "xcb" and not os.environ.get("DISPLAY"):
        return "there is no display (DISPLAY is not set)"
    for package, folder in _PLUGINS.items():
        spec = importlib.util.find_spec(package)
        plugin = Path(spec.origin).parent / folder / f"libq{platform}.so" if spec and spec.origin else None
        if plugin and plugin.is_file() and (missing := _missing_libraries(plugin)):
            packages = " ".join(dict.fromkeys(map(_debian_package, missing)))
            return f"Qt lacks the system library {', '.join(missing)}. On Debian or Ubuntu: sudo apt install {packages}"
    return None
