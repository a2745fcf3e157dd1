"""Starting one of the project's commands as a process that cannot outlive its parent."""

import contextlib
import os
import queue
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path

from receiver.support.program import PARENT_VARIABLE


def free_endpoint() -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


class Child:
    def __init__(self, package: str, arguments: Sequence[str], stdout: int = subprocess.DEVNULL) -> None:
        self._errors = tempfile.TemporaryFile("a+b")  # noqa: SIM115 - closed with the child
        # -P and this path: the parent's own packages, never a folder of the same name where the user stands.
        path = os.pathsep.join(filter(None, [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")]))
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", package, *arguments],
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=self._errors,
            bufsize=0,
            env=os.environ | {PARENT_VARIABLE: str(os.getpid()), "PYTHONPATH": path},
            start_new_session=True,  # Ctrl-C reaches the parent, which stops its children in order
        )

    def lines(self, unless_failed: "Child") -> Iterator[bytes]:
        """Standard output to its end, or until the child that feeds this one fails."""
        output, lines = self.process.stdout, queue.Queue[bytes]()
        assert output is not None

        def read() -> None:  # by a thread, since `select` takes no pipe on Windows
            with contextlib.suppress(OSError, ValueError):
                for line in output:
                    lines.put(line)
            lines.put(b"")

        threading.Thread(target=read, daemon=True).start()
        while not unless_failed.process.poll():
            with contextlib.suppress(queue.Empty):
                if not (line := lines.get(timeout=0.2)):
                    return
                yield line
        self.process.terminate()

    def last_words(self) -> str:
        """The last line of standard error, without the command's name."""
        self._errors.seek(max(self._errors.seek(0, os.SEEK_END) - 4096, 0))
        lines = self._errors.read().decode(errors="replace").strip().splitlines()
        return lines[-1].split(": error: ", 1)[-1] if lines else ""

    def close(self) -> None:
        self.process.terminate()
        try:
            self.process.wait(1.0)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        if self.process.stdout:
            self.process.stdout.close()
        self._errors.close()
