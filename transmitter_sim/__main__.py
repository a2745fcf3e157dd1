"""eotd-tx"""

from collections.abc import Callable

from receiver.support.program import run_program


def _load() -> Callable[[], object]:
    from transmitter_sim.cli import app

    return lambda: app(prog_name="eotd-tx")


def main() -> None:
    run_program("eotd-tx", _load)


if __name__ == "__main__":
    main()
