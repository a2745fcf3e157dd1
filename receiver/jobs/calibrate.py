"""Measuring the stations' RTDs at a known place."""

import logging
import math
from dataclasses import replace

from receiver.errors import InputError
from receiver.iq.block import Source
from receiver.iq.sources import expected_s, limited
from receiver.iq.stream_log import StreamLog
from receiver.jobs.choice import Choice
from receiver.message import Command, Option
from receiver.network.geodesy import Place, parse_place
from receiver.network.rtd import UNKNOWN_DRIFT_PPB, measure_rtds
from receiver.network.stations import Network, Station
from receiver.observables.epoch import Epoch
from receiver.pipeline import Pipeline
from receiver.settings import Settings
from receiver.stages.timer import TimingStage
from receiver.support.constants import SPEED_OF_LIGHT_M_S
from receiver.support.endpoints import is_endless
from receiver.support.program import Stop, carry_on
from receiver.support.progress import Progress

log = logging.getLogger("eotd")

LIVE_DURATION_S = 20.0
WANDER_PPB = 0.1  # assumed: no oscillator holds its drift better than this for long


def _epochs(
    source: Source, choice: Choice, settings: Settings, place: Place, duration_s: float | None, progress: Progress
) -> tuple[TimingStage | None, list[Epoch]]:
    stage, epochs = None, list[Epoch]()
    length_s = expected_s(source, duration_s)
    frames = Pipeline(settings, source.counters).timed(choice.aim(limited(source.blocks(), duration_s)))
    try:
        for frame in filter(None, frames):
            if stage is None or (stage.target.guessed and frame.stage is not stage):
                parse_place(place, Option("--at"), frame.stage.network)
                epochs.clear()
            elif frame.timing.epoch.time_s <= epochs[-1].time_s or frame.stage.network != stage.network:
                log.warning("the stream restarted: calibrating on what came before")
                break
            stage = frame.stage
            epochs.append(frame.timing.epoch)
            progress(len(epochs) * settings.frame_s / length_s)
    except Stop:  # Ctrl-C keeps what was heard
        carry_on()
    return stage, epochs


def calibrate_source(
    source: Source, choice: Choice, settings: Settings, place: Place, duration_s: float | None, progress: Progress
) -> Network:
    """The station list, with the RTDs of those heard."""
    duration_s = duration_s or (LIVE_DURATION_S if is_endless(source.name) else None)
    stage, epochs = _epochs(source, choice, settings, place, duration_s, progress)
    StreamLog(source).update(last=True)
    if stage is None:
        raise InputError(f"no samples came from {source.name}")
    network = stage.network
    place_m = (*parse_place(place, Option("--at"), network), network.z_m(settings.height_m))
    fitted = measure_rtds(
        [(epoch.time_s, epoch.observables) for epoch in epochs], network, place_m, stage.signal.period_s
    )
    if len(fitted) < 3:
        raise InputError(
            f"only {len(fitted)} listed station(s) heard, and a fix needs 3; ",
            Command("scan"),
            " shows what is on the air",
        )
    measured = {station.id: _finished(station, epochs[0], stage.info.stream_mark) for station in fitted}
    unheard = [station.id for station in network.placed if station.id not in measured]
    if unheard:
        log.warning("not heard, so left without an RTD: %s", ", ".join(unheard))
    stations = tuple(
        measured.get(
            s.id, Station(s.id, s.x_m, s.y_m, s.z_m, s.code, position_sigma_m=s.position_sigma_m, placed=s.placed)
        )
        for s in network.stations
    )
    worst_ppb = max(station.rtd_drift_sigma_ppb for station in measured.values())
    log.info(
        "calibrated from %d frame(s). The uncertainty grows by up to %.2g m a second%s",
        len(epochs),
        worst_ppb * 1e-9 * SPEED_OF_LIGHT_M_S,
        "; record for 10 s or more to pin the drift down" if worst_ppb > UNKNOWN_DRIFT_PPB / 10 else "",
    )
    return replace(network, stations=stations, signal=stage.signal.name)


def _finished(station: Station, first: Epoch, stream_mark: str | None) -> Station:
    return replace(
        station,
        rtd_drift_sigma_ppb=math.hypot(station.rtd_drift_sigma_ppb, WANDER_PPB),
        rtd_stream=stream_mark,
        rtd_unix_s=None if first.unix_s is None else first.unix_s - first.time_s + station.rtd_time_s,
    )
