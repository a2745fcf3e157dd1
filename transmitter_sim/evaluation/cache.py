"""Keeping each simulated drive's observables, truth and bounds, so that a later evaluation only navigates."""

import hashlib
import logging
import re
from collections.abc import Callable
from pathlib import Path

import msgspec

from receiver.errors import InputError
from receiver.message import Message
from receiver.observables.epoch import Epoch
from receiver.observables.lines import file_of, read_epochs
from receiver.output.messages import Point
from receiver.report import Matrix
from receiver.support import storage
from transmitter_sim.evaluation.observing import Observed
from transmitter_sim.scenario import Scenario
from transmitter_sim.trace_files import read_trace

log = logging.getLogger("eotd")


class _Truth(msgspec.Struct):
    truth_m: list[Point]
    bounds_m2: list[Matrix | None]
    reference_frames: int


def key_of(scenario: Scenario, duration_s: float, use: str) -> str:
    """A file's name. `use` says how the receiver listens. A path table counts by its content, wherever it lies."""
    digest, changed = hashlib.sha256(), msgspec.structs.replace
    if paths := scenario.channel.paths:
        digest.update(read_trace(Path(paths)).paths.tobytes())
    placeless = changed(scenario, channel=changed(scenario.channel, paths=paths and "table"), description="")
    digest.update(msgspec.json.encode([placeless, float(duration_s), use]))
    return f"{re.sub(r'[^A-Za-z0-9_]', '_', scenario.name)[:40]}-{scenario.seed}-{digest.hexdigest()[:16]}"


def cached(folder: Path | None, key: str, observe: Callable[[], Observed], peaks: bool = False) -> Observed:
    """What the folder has under that key, or else what `observe` gives, which is then kept. It may need `peaks`."""
    if folder is None:
        return observe()
    observed = _load(folder, key)
    if observed is None or (peaks and observed.epochs[0].peaks is None):
        store(folder, key, observed := observe())
    return observed


def store(folder: Path, key: str, observed: Observed) -> None:
    """Each file is replaced in one step, and the truth comes last, so other workers never read half a drive."""
    storage.write_bytes(folder / f"{key}.obs", file_of(observed.epochs), force=True)
    if observed.reference:
        storage.write_bytes(folder / f"{key}.reference.obs", file_of(observed.reference), force=True)
    truth = _Truth(observed.truth_m, observed.bounds_m2, len(observed.reference))
    storage.write_bytes(folder / f"{key}.truth.json", msgspec.json.encode(truth), force=True)


def _load(folder: Path, key: str) -> Observed | None:
    if not (path := folder / f"{key}.truth.json").is_file():
        return None
    try:
        truth, epochs = msgspec.json.decode(path.read_bytes(), type=_Truth), list(read_epochs(folder / f"{key}.obs"))
        second: list[Epoch] = list(read_epochs(folder / f"{key}.reference.obs")) if truth.reference_frames else []
        if {len(truth.truth_m), len(truth.bounds_m2)} != {len(epochs)} or len(second) != truth.reference_frames:
            raise InputError("its files differ in length")
    except (InputError, msgspec.DecodeError, UnicodeError) as error:
        log.warning(Message(f"{folder / key} is simulated again: ", error))
        return None
    return Observed(epochs, truth.truth_m, truth.bounds_m2, second)
