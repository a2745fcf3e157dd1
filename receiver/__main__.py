"""eotd-rx"""

from collections.abc import Callable

from receiver.support.program import run_program


def _load() -> Callable[[], object]:
    from receiver.cli.app import app

    return lambda: app(prog_name="eotd-rx")


def main() -> None:
    run_program("eotd-rx", _load)


if __name__ == "__main__":
    main()
