"""Starting one of the project's commands as a process that cannot outlive its parent."""

import contextlib
import json
import os
import queue
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO

import msgspec

from receiver.message import Message, Part
from receiver.support.program import PARENT_VARIABLE, PARTS_MARK, PARTS_VARIABLE, WATCHED_VARIABLE
from receiver.support.progress import PROGRESS_MARK

_TAIL_BYTES = 32_768


def free_endpoint() -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def package_path(root: Path) -> str:
    """With -P, a child finds its parent's own packages, and never a folder of the same name where the user stands.

    The folder of an installed copy is found anyway, and would hide whatever the user has put before it.
    """
    installed = root.name in ("site-packages", "dist-packages")
    return os.pathsep.join(filter(None, ["" if installed else str(root), os.environ.get("PYTHONPATH")]))


def _message(line: str) -> Message:
    """A line without the mark is a library's, or a traceback's."""
    if line.startswith(PARTS_MARK):
        with contextlib.suppress(ValueError, msgspec.ValidationError):
            return Message(*msgspec.convert(json.loads(line.removeprefix(PARTS_MARK)), tuple[Part, ...]))
    return Message(line)


class Child:
    def __init__(
        self,
        package: str,
        arguments: Sequence[str],
        stdout: int | IO[bytes] = subprocess.DEVNULL,
        watched: bool = False,
    ) -> None:
        """One that is `watched` tells its progress, and can be interrupted."""
        self._errors = tempfile.TemporaryFile("a+b")  # noqa: SIM115 - closed with the child
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", package, *arguments],
            stdin=subprocess.PIPE if watched else subprocess.DEVNULL,
            stdout=stdout,
            stderr=self._errors,
            bufsize=0,
            env=os.environ
            | {PARENT_VARIABLE: str(os.getpid()), PARTS_VARIABLE: "1"}
            | {"PYTHONPATH": package_path(Path(__file__).parents[2])}
            | ({WATCHED_VARIABLE: "1"} if watched else {}),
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

    def _last_lines(self) -> list[str]:
        """Only whole ones: the child may be writing the last, and the tail may start within the first."""
        start = self._errors.seek(max(self._errors.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
        lines = self._errors.read().decode(errors="replace").split("\n")[bool(start) : -1]
        return [line.rstrip() for line in lines if line.strip()]

    def messages(self) -> list[Message]:
        """The last that it has written to standard error."""
        return [_message(line) for line in self._last_lines() if not line.startswith(PROGRESS_MARK)]

    def last_words(self) -> Message:
        return Message(*self.messages()[-1:])

    def share_done(self) -> float | None:
        percents = [line.removeprefix(PROGRESS_MARK) for line in self._last_lines() if line.startswith(PROGRESS_MARK)]
        return int(percents[-1]) / 100 if percents and percents[-1].isdecimal() else None

    def interrupt(self) -> None:
        """As Ctrl-C would."""
        assert self.process.stdin is not None
        with contextlib.suppress(OSError):  # it has just ended
            self.process.stdin.write(b"\n")

    def close(self) -> None:
        self.process.terminate()
        try:
            self.process.wait(1.0)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        for pipe in filter(None, (self.process.stdin, self.process.stdout)):
            pipe.close()
        self._errors.close()
