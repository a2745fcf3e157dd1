"""What goes wrong on Windows and macOS, as far as it can be shown elsewhere."""

import os
import subprocess
import sys

import pytest

from tests.helpers import finish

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
        print(reader.drain.take(90)[1].decode())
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
