"""The cells in a recording, strongest first: `python examples/scan.py [RECORDING]`."""

import sys
from pathlib import Path

import eotd

recording = sys.argv[1] if sys.argv[1:] else Path(__file__).parents[1] / "captures/lte_rtl.sigmf-meta"
for cell in eotd.scan(recording, deep=True):
    print(f"{cell.signal} cell {cell.code}: {cell.ec_io_db:.1f} dB")
