"""eotd-rx"""

import sys
from collections.abc import Callable

from receiver.support.program import run_program


def _load() -> Callable[[], object]:
    # A radio's pipe overflows while the rest is imported.
    if "-" in sys.argv[2:] and sys.stdin and not sys.stdin.isatty():
        from receiver.iq.streams.pipe_reader import standard_input

        standard_input()
    from receiver.cli.app import app

    return lambda: app(prog_name="eotd-rx")


def main() -> None:
    run_program("eotd-rx", _load)


if __name__ == "__main__":
    main()
