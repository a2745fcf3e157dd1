"""From the command line to the list of trials."""

import json
from dataclasses import dataclass
from pathlib import Path

import msgspec

from receiver.errors import InputError
from receiver.iq.files.sidecars import base_path, main_file
from receiver.message import all_of
from receiver.settings import Settings
from transmitter_sim.evaluation.first_drive import FirstDrive
from transmitter_sim.evaluation.trial import Trial
from transmitter_sim.scenario import Scenario
from transmitter_sim.scenario_files import built_in_names, load_scenario

DEFAULT_BURST_S = 0.02
_FIRST_SEEDS = 1_000_000  # so that a survey's noise is never the second drive's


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


@dataclass(frozen=True, slots=True)
class Extras:
    signal: str | None = None  # these two are of files
    period_s: float | None = None
    survey: str | None = None
    gnss: bool = False
    stations: str | None = None  # these three are of files too
    height_m: float | None = None
    sparse_truth: bool = False
    cache: Path | None = None


def _file_of(subject: str) -> Path | None:
    path = main_file(Path(subject))
    if subject in built_in_names() or path.suffix.lower() in ("", ".toml"):
        return None
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    return path


def _seeded(scenario: Scenario, run: int) -> Scenario:
    return msgspec.structs.replace(scenario, seed=scenario.seed + run, burst_s=scenario.burst_s or DEFAULT_BURST_S)


def _first_scenario(first: str, subject: str, changes: list[str]) -> Scenario:
    """A name that is no scenario's is a path table, to take the place of the subject's own."""
    if first in built_in_names() or first.endswith(".toml"):
        return load_scenario(first, changes)
    return load_scenario(subject, [*changes, f"channel.paths={json.dumps(first)}"])


def _first_drive(first: Scenario, run: int, duration_s: float) -> FirstDrive:
    """A path table is driven once from end to end."""
    length_s = first.mobile.waypoints[-1][0] / 2 + first.frame_s if first.channel.paths else duration_s
    return FirstDrive(_seeded(first, _FIRST_SEEDS + run), length_s)


def _sweep_points(sweep: str | None) -> list[tuple[str, str] | None]:
    if sweep is None:
        return [None]
    key, _, text = sweep.partition("=")
    if not text.strip(", "):
        raise InputError(f"--sweep {sweep!r} is not KEY=A,B,..., such as snr_db=-10,0,10")
    return [(key.strip(), value.strip()) for value in text.split(",") if value.strip()]


def _folder(cache: Path | None) -> Path | None:
    try:
        if cache:
            cache.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {cache}: {error.strerror}") from error
    return cache.resolve() if cache else None


def plan_cases(
    subjects: list[str],
    methods: list[str],
    sweep: str | None,
    changes: list[str],
    runs: int,
    duration_s: float,
    extras: Extras,
) -> list[Case]:
    methods = list(
        dict.fromkeys(Settings(method=m, signal=extras.signal, period_s=extras.period_s).method for m in methods)
    )
    cases = []
    for subject in dict.fromkeys(subjects):
        if path := _file_of(subject):
            first_path = _file_of(extras.survey) if extras.survey else None
            if extras.gnss or (extras.survey and first_path is None):
                raise InputError(f"{path} is a file: --gnss is for scenarios, and --survey must name a file too")
            first = FirstDrive(first_path.resolve(), duration_s) if first_path else None
            for method in methods:
                trial = Trial(
                    path.resolve(),
                    method,
                    signal=extras.signal,
                    period_s=extras.period_s,
                    first=first,
                    stations=Path(extras.stations).resolve() if extras.stations else None,
                    height_m=extras.height_m,
                    sparse_truth=extras.sparse_truth,
                )
                cases.append(Case(base_path(path).name, None, method, [trial]))
            continue
        if extras.stations or extras.height_m is not None or extras.sparse_truth:
            raise InputError(
                f"{subject} is a scenario: ", all_of("--stations", "--height", "--sparse-truth"), " are for files"
            )
        for point in _sweep_points(sweep):
            changed = [*changes, *(["=".join(point)] if point else [])]
            scenario = load_scenario(subject, changed)
            if extras.gnss and not any(start_s < min(end_s, duration_s) for start_s, end_s in scenario.gnss.outages_s):
                raise InputError("--gnss scores the outages, and there is none: try --set 'gnss.outages_s=[[30,60]]'")
            surveyed = _first_scenario(extras.survey, subject, changed) if extras.survey else None
            for method in methods:
                trials = [
                    Trial(
                        _seeded(scenario, run),
                        method,
                        duration_s,
                        first=_first_drive(surveyed, run, duration_s) if surveyed else None,
                        gnss=extras.gnss,
                        cache=_folder(extras.cache),
                    )
                    for run in range(runs)
                ]
                cases.append(Case(scenario.name, point, method, trials))
    return cases
