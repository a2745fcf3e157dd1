"""Writing any source as a SigMF recording."""

import logging
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from receiver.errors import InputError
from receiver.iq.block import IqBlock
from receiver.iq.files.recorder import Recorder, recording_files
from receiver.iq.files.recording import Recording
from receiver.iq.files.sidecars import STATIONS, sidecar
from receiver.iq.options import SourceOptions
from receiver.iq.sources import limited, open_source
from receiver.iq.stream_log import StreamLog
from receiver.network.station_files import format_network, read_network
from receiver.support.progress import Progress
from receiver.support.spectra import phasors

log = logging.getLogger("eotd")


def _retuned(block: IqBlock, offset_hz: float) -> IqBlock:
    """With the carrier moved to the centre."""
    turns = (block.index + np.arange(len(block.samples))) * (-offset_hz / block.info.sample_rate_hz)
    centre_hz = None if block.info.centre_hz is None else block.info.centre_hz + offset_hz
    return replace(block, samples=block.samples * phasors(turns), info=replace(block.info, centre_hz=centre_hz))


def with_station_list(recording: Recording) -> Iterator[IqBlock]:
    """A recording's blocks, carrying the station list beside it as their assistance data."""
    path = sidecar(recording.path, STATIONS)
    text = format_network(read_network(path)) if path.is_file() else None
    return (replace(block, info=replace(block.info, stations_csv=text)) for block in recording.blocks())


def record_source(
    name: object,
    options: SourceOptions,
    duration_s: float | None,
    path: Path,
    datatype: str,
    force: bool,
    progress: Progress,
) -> Path:
    with closing(Recorder(path, datatype, force)) as recorder, closing(open_source(name, options)) as source:
        recording = source if isinstance(source, Recording) else None
        if recording and any(recording.reads(file) for file in recording_files(recorder.path)):
            raise InputError(f"cannot write {path} while reading it")
        stream_log, written_s = StreamLog(source), 0.0
        if source.live:
            log.info("recording %s to %s; Ctrl-C stops", source.name, recorder.path)
        try:
            first_s = None
            for block in filter(
                None, limited(with_station_list(recording) if recording else source.blocks(), duration_s)
            ):
                recorder.write(_retuned(block, options.offset_hz) if options.offset_hz else block)
                rate_hz = block.info.sample_rate_hz
                written_s += len(block.samples) / rate_hz
                first_s = block.index / rate_hz if first_s is None else first_s
                by_time = (block.end_index / rate_hz - first_s) / duration_s if duration_s else 0.0
                progress(max(by_time, recording.share_before(block.end_index) if recording else 0.0))
                if source.live:
                    stream_log.update()
        finally:
            stream_log.update(last=True)
            if written_s:
                log.info("wrote %.6g s of samples to %s", written_s, recorder.path)
    return recorder.path
