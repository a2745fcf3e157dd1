"""From the command line to the list of trials."""

from dataclasses import dataclass
from pathlib import Path

import msgspec

from receiver.errors import InputError
from receiver.iq.files.sidecars import base_path, main_file
from receiver.settings import Settings
from transmitter_sim.evaluation.trial import Trial
from transmitter_sim.scenario_files import built_in_names, load_scenario

DEFAULT_BURST_S = 0.02


@dataclass(frozen=True, slots=True)
class Case:
    """One row of the table."""

    subject: str
    swept: tuple[str, str] | None  # key and value
    method: str
    trials: list[Trial]

    @property
    def simulated(self) -> bool:
        return not isinstance(self.trials[0].subject, Path)

    @property
    def label(self) -> str:
        return self.subject + (f" {self.swept[0].rpartition('.')[2]}={self.swept[1]}" if self.swept else "")


def _sweep_points(sweep: str | None) -> list[tuple[str, str] | None]:
    if sweep is None:
        return [None]
    key, _, text = sweep.partition("=")
    if not text.strip(", "):
        raise InputError(f"--sweep {sweep!r} is not KEY=A,B,..., such as snr_db=-10,0,10")
    return [(key.strip(), value.strip()) for value in text.split(",") if value.strip()]


def plan_cases(
    subjects: list[str],
    methods: list[str],
    sweep: str | None,
    changes: list[str],
    runs: int,
    duration_s: float,
    signal: str | None,
) -> list[Case]:
    methods = list(dict.fromkeys(Settings(method=method, signal=signal).method for method in methods))
    cases = []
    for subject in dict.fromkeys(subjects):
        path = main_file(Path(subject))
        if subject not in built_in_names() and path.suffix.lower() not in ("", ".toml"):
            if not path.is_file():
                raise InputError(f"{path}: no such file")
            cases += [
                Case(base_path(path).name, None, method, [Trial(path.resolve(), method, signal=signal)])
                for method in methods
            ]
            continue
        for point in _sweep_points(sweep):
            scenario = load_scenario(subject, [*changes, *(["=".join(point)] if point else [])])
            seeded = [
                msgspec.structs.replace(scenario, seed=scenario.seed + run, burst_s=scenario.burst_s or DEFAULT_BURST_S)
                for run in range(runs)
            ]
            cases += [
                Case(scenario.name, point, method, [Trial(item, method, duration_s) for item in seeded])
                for method in methods
            ]
    return cases
