"""Writing SigMF recordings that open whole however the writer stops."""

import json
import logging
from contextlib import ExitStack
from itertools import count
from pathlib import Path

import numpy as np

from receiver.errors import InputError
from receiver.iq.block import IqBlock
from receiver.iq.datatypes import datatype
from receiver.iq.files.sidecars import STATIONS, sidecar
from receiver.iq.files.sigmf import DATA, GAIN, GUESS, META
from receiver.support import storage
from receiver.support.units import format_utc

log = logging.getLogger("eotd")

FORMAT_VERSION = "1.2.0"  # of the `eotd` SigMF extension
_FOOTER = "\n ]\n}\n"


def recording_files(meta_path: Path) -> list[Path]:
    return [sidecar(meta_path, suffix) for suffix in (META, DATA, STATIONS)]


class Recorder:
    """SigMF has one rate and one clock, so a restarted stream goes on in NAME-2, NAME-3 and so on."""

    def __init__(self, path: Path, datatype_name: str = "cf32_le", force: bool = False, description: str = "") -> None:
        if path.suffix not in (META, DATA):
            raise InputError(f"{str(path)!r} is not a recording's name: it must end in {META}")
        self.path = self._first_path = sidecar(path, META)
        self._datatype = datatype(datatype_name)
        self._force = force
        self._description = description
        storage.check_writable(recording_files(self.path), force)
        self._files = ExitStack()
        self._epoch: int | None = None
        self._next_index = 0
        self._gain_db: float | None = None
        self._samples = 0
        self._warned = False

    def write(self, block: IqBlock) -> None:
        if block.epoch != self._epoch:
            self._begin(block)
        elif (block.index, block.gain_db) != (self._next_index, self._gain_db):
            # Metadata first: samples without their capture would be read at the wrong time.
            self._meta.write(",\n  " + self._capture(block), _FOOTER)
        self._check_level(block)
        try:
            storage.write_all(self._data, self._datatype.encode(block.samples).data)
        except OSError:
            self._data.truncate(self._data.tell() - self._data.tell() % self._datatype.sample_bytes)
            raise
        self._samples += len(block.samples)
        self._next_index, self._gain_db = block.end_index, block.gain_db

    def _check_level(self, block: IqBlock) -> None:
        kind, level = self._datatype, block.info.clip_level
        if kind.clip_level is None or self._warned or (level is not None and level <= kind.clip_level):
            return
        sizes = np.abs(block.samples.view(np.float32))
        clips = sizes.max() > 1
        if clips or 0 < sizes.mean() < 2 * (1 - kind.clip_level):
            fault = "clips these samples" if clips else "is too coarse for these samples"
            log.warning(
                "%s %s (peak %.3g, full scale 1): write cf32_le to keep them whole", kind.name, fault, sizes.max()
            )
            self._warned = True

    def _begin(self, block: IqBlock) -> None:
        if self._epoch is not None:
            self.close()
            names = (sidecar(self._first_path, f"-{number}{META}") for number in count(2))
            self.path = next(name for name in names if not any(file.exists() for file in recording_files(name)))
            log.warning("the stream restarted: recording goes on in %s", self.path)
        self._epoch, self._samples = block.epoch, 0
        fields: dict[str, object] = {
            "core:datatype": self._datatype.name,
            "core:sample_rate": block.info.sample_rate_hz,
            "core:version": "1.2.0",
            "core:recorder": "eotd",
            "core:extensions": [{"name": "eotd", "version": FORMAT_VERSION, "optional": True}],
        }
        fields |= {"core:description": self._description} if self._description else {}
        fields |= {"eotd:signal": block.info.signal} if block.info.signal else {}
        self._data = self._files.enter_context(storage.create(sidecar(self.path, DATA), self._force))
        self._meta = storage.GrowingFile(self.path, self._force)
        self._files.callback(self._meta.close)
        head = json.dumps({"global": fields, "annotations": []}, indent=1).removesuffix("\n}")
        self._meta.write(f'{head},\n "captures": [\n  {self._capture(block)}', _FOOTER)
        if block.info.stations_csv:
            storage.write_text(sidecar(self.path, STATIONS), block.info.stations_csv, self._force)
        elif sidecar(self.path, STATIONS).exists():
            log.warning("%s was left as it is, and will serve the new recording", sidecar(self.path, STATIONS))

    def _capture(self, block: IqBlock) -> str:
        info = block.info
        fields: dict[str, object] = {"core:sample_start": self._samples, "core:global_index": block.index}
        if block.index_is_guess:
            fields[GUESS] = True
        if block.gain_db is not None:
            fields[GAIN] = block.gain_db
        if info.centre_hz is not None:
            fields["core:frequency"] = info.centre_hz
        if info.start_utc_ns is not None:
            fields["core:datetime"] = format_utc(info.start_utc_ns + round(block.index / info.sample_rate_hz * 1e9))
        return json.dumps(fields)

    def close(self) -> None:
        self._files.close()
