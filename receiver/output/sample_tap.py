"""Recording a live stream while it is being received, when the window asks."""

import logging
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from receiver.errors import InputError
from receiver.iq.block import IqBlock
from receiver.iq.files.recorder import Recorder
from receiver.message import Message
from receiver.network.station_files import format_network
from receiver.stages.timer import TimingStage

log = logging.getLogger("eotd")


class SampleTap:
    """A failure here, such as a full disk, ends the recording and not the positioning."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._recorder: Recorder | None = None
        self.written_bytes = 0

    @property
    def name(self) -> str | None:
        return str(self._recorder.path) if self._recorder else None

    def start(self) -> None:
        try:
            path = self._folder.resolve() / f"eotd-{datetime.now():%Y%m%d-%H%M%S}.sigmf-meta"
            self._recorder = self._recorder or Recorder(path)
        except InputError as error:
            log.warning(Message("cannot record: ", error))

    def write(self, block: IqBlock, stage: TimingStage | None) -> None:
        if self._recorder is None:
            return
        if stage and stage.network.stations and block.info.stations_csv is None:
            signal = None if stage.target.guessed else stage.signal.name
            info = replace(block.info, signal=signal, stations_csv=format_network(stage.network))
            block = replace(block, info=info)
        try:
            self._recorder.write(block)
            self.written_bytes += block.samples.nbytes
        except (OSError, InputError) as error:
            log.warning(Message("recording stopped: ", error))
            self.stop()

    def stop(self) -> None:
        if self._recorder:
            self._recorder.close()
        self._recorder, self.written_bytes = None, 0
