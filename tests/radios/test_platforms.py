"""What goes wrong on Windows and macOS, as far as it can be shown elsewhere."""

import ctypes
import os
import subprocess
import sys

import pytest

from receiver.errors import InputError
from receiver.iq.radios import rtlsdr, soapy_library
from tests.helpers import ROOT, finish, run

# It tells what a library would find as standard input while a thread waits on the pipe, and then what came.
PROGRAM = """
import os, stat, time
from receiver.support.program import Stop, run_program

def work():
    if "EOTD_WATCHED" not in os.environ:
        from receiver.iq.streams.pipe_reader import standard_input
        reader = standard_input()
    try:
        print("pipe" if stat.S_ISFIFO(os.fstat(0).st_mode) else "nothing", flush=True)
        while "EOTD_WATCHED" in os.environ:
            time.sleep(0.01)
        print(reader.drain.take(90).data.decode())
    except Stop:
        print("stopped")

run_program("test", lambda: work)
"""


@pytest.mark.parametrize(("variables", "result"), [({"EOTD_WATCHED": "1"}, "stopped"), ({}, "x")])
def test_no_thread_waits_on_the_standard_input_that_libraries_see(start, variables, result):
    child = start(sys.executable, "-c", PROGRAM, stdin=subprocess.PIPE, bufsize=0, env=os.environ | variables)
    assert child.stdout.readline() == b"nothing\n"
    child.stdin.write(b"x")
    assert finish(child).out.split() == [result]


def test_why_a_library_will_not_load_stays_out_of_the_json(built, tmp_path):
    """As pyrtlsdrlib does on a Mac without Homebrew's libusb."""
    loader = "def load_librtlsdr():\n    print('Could not load it: no libusb')\n    raise OSError\n"
    (tmp_path / "pyrtlsdrlib.py").write_text(loader)
    env = built | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)]), "AIR_UNPLUGGED": "/"}
    facts = {fact["name"]: fact for fact in run("rx", "info", "--json", env=env).lines}
    assert "Could not load it: no libusb" in facts["rtlsdr"]["origin"]


def test_a_mac_is_told_to_install_libusb(monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setitem(sys.modules, "rtlsdr", None)
    with pytest.raises(InputError, match="brew install libusb"):
        rtlsdr.attached()


def test_soapysdr_is_looked_for_where_homebrew_puts_it(built, monkeypatch):
    real, path = ctypes.CDLL, "/opt/homebrew/lib/libSoapySDR.dylib"
    monkeypatch.setattr(ctypes, "CDLL", lambda name: real("libSoapySDR.so.0.8" if name == path else "/absent"))
    assert soapy_library.library.__wrapped__().SoapySDR_getABIVersion().startswith(b"0.8")
