"""eotd-gui"""

from collections.abc import Callable

from receiver.support.program import run_program


def _load() -> Callable[[], object]:
    from gui.cli import app

    return lambda: app(prog_name="eotd-gui")


def main() -> None:
    run_program("eotd-gui", _load)


if __name__ == "__main__":
    main()
