import subprocess
import sys

from tests.helpers import PAPER, PATIENCE_S, read_rows

INTERRUPTED = """
import signal, sys, time
from receiver.iq.files.recording import Recording
from receiver.support.program import run_program
import eotd

Recording.close = lambda self: time.sleep(1.5)  # as slow as a radio may be
interrupt = lambda share: signal.raise_signal(signal.SIGINT)
run_program("test", lambda: lambda: eotd.calibrate(sys.argv[1], at=(400, 400), out=sys.argv[2], progress=interrupt))
"""


def test_ctrl_c_keeps_a_calibration_however_slowly_the_source_closes(tmp_path):
    subprocess.run([sys.executable, "-c", INTERRUPTED, PAPER, tmp_path / "c.csv"], check=True, timeout=PATIENCE_S)
    assert sum(bool(row["rtd_s"]) for row in read_rows(tmp_path / "c.csv")) >= 3
