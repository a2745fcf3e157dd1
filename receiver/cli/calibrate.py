"""`eotd-rx calibrate`."""

import logging
import math
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

from receiver import storage
from receiver.constants import SPEED_OF_LIGHT_M_S
from receiver.endpoints import is_endpoint
from receiver.errors import InputError
from receiver.iq.block import Source
from receiver.iq.options import SourceOptions
from receiver.iq.recording import Recording
from receiver.iq.sources import limited, open_source
from receiver.output import terminal
from receiver.output.stream_log import StreamLog
from receiver.pipeline import timed_frames
from receiver.position.geodesy import parse_place
from receiver.position.rtd import UNKNOWN_DRIFT_PPB, measure_rtds
from receiver.position.station_files import format_network
from receiver.position.stations import Station
from receiver.program import Stop
from receiver.progress import progress_bar
from receiver.settings import Settings
from receiver.signals.gold127 import GOLD127
from receiver.station_choice import StationChoice
from receiver.timing.stage import Timing, TimingStage

log = logging.getLogger("eotd")

LIVE_DURATION_S = 20.0
WANDER_PPB = 0.1  # assumed: no oscillator holds its drift better than this for long


def _listen(
    source: Source, choice: StationChoice, settings: Settings, place: str, duration_s: float | None
) -> tuple[TimingStage | None, list[Timing]]:
    stage, timings = None, list[Timing]()
    length_s = duration_s or (source.span_s if isinstance(source, Recording) else None)
    frames = timed_frames(limited(source.blocks(), duration_s), choice.finder(source), settings, source.counters)
    with suppress(Stop), progress_bar("calibrating", length_s is not None) as progress:  # Ctrl-C keeps what was heard
        for frame in filter(None, frames):
            if stage is None:
                parse_place(place, "--at", frame.stage.network)
            elif frame.timing.time_s <= timings[-1].time_s or frame.stage.network != stage.network:
                log.warning("the stream restarted: calibrating on what came before")
                break
            stage = frame.stage
            timings.append(frame.timing.without_detail())
            progress(len(timings) * settings.frame_s / (length_s or math.inf))
    return stage, timings


def calibrate_job(
    name: str,
    options: SourceOptions,
    choice: StationChoice,
    settings: Settings,
    place: str,
    duration_s: float | None,
    out: Path,
    force: bool,
) -> None:
    storage.check_writable([out], force)
    with closing(open_source(name, options)) as source:
        settings = replace(settings, signal=settings.signal or choice.signal(source))
        # It is mostly W-CDMA that needs calibrating, so that is tried first when nothing says which.
        unstated = (
            settings.signal is None
            and not is_endpoint(name)
            and not (isinstance(source, Recording) and source.info.signal)
        )
        if unstated:
            settings = replace(settings, signal="umts")
        stage, timings = _listen(
            source, choice, settings, place, duration_s or (LIVE_DURATION_S if is_endpoint(name) else None)
        )
        if (
            unstated
            and not source.live
            and stage
            and not any(timing.arrivals for timing in timings)
            and _may_be_gold(stage)
        ):
            stage, timings = _listen(source, choice, replace(settings, signal=GOLD127.name), place, duration_s)
        StreamLog(source).update(last=True)
    if stage is None:
        raise InputError(f"no samples came from {name}")
    network = stage.network
    place_m = (*parse_place(place, "--at", network), network.z_m(settings.height_m))
    fitted = measure_rtds(
        [(timing.time_s, timing.arrivals) for timing in timings], network, place_m, stage.signal.period_s
    )
    if len(fitted) < 3:
        raise InputError(
            f"only {len(fitted)} listed station(s) heard, and a fix needs 3; `eotd-rx scan` shows what is on the air"
        )
    measured = {station.id: _finished(station, timings[0]) for station in fitted}
    unheard = [station.id for station in network.stations if station.id not in measured]
    if unheard:
        log.warning("not heard, so left without an RTD: %s", ", ".join(unheard))
    stations = tuple(
        measured.get(s.id, Station(s.id, s.x_m, s.y_m, s.z_m, s.code, position_sigma_m=s.position_sigma_m))
        for s in network.stations
    )
    storage.write_text(out, format_network(replace(network, stations=stations, signal=stage.signal.name)), force)
    _show(list(measured.values()), len(timings), out)


def _may_be_gold(stage: TimingStage) -> bool:
    return all((station.code or 0) < GOLD127.code_count for station in stage.network.stations)


def _finished(station: Station, first: Timing) -> Station:
    return replace(
        station,
        rtd_drift_sigma_ppb=math.hypot(station.rtd_drift_sigma_ppb, WANDER_PPB),
        rtd_unix_s=None if first.unix_s is None else first.unix_s - first.time_s + station.rtd_time_s,
    )


def _show(stations: list[Station], frames: int, out: Path) -> None:
    rows = [
        [
            s.id,
            f"{(s.rtd_s or 0.0) * 1e6:.4f}",
            f"{s.rtd_sigma_s * SPEED_OF_LIGHT_M_S:.2f}",
            f"{s.rtd_drift_ppb:.2f}",
            f"{s.rtd_drift_sigma_ppb:.2f}",
        ]
        for s in stations
    ]
    terminal.emit(terminal.table(["station", "RTD (us)", "sigma (m)", "drift (ppb)", "sigma (ppb)"], rows, 1))
    worst_ppb = max(station.rtd_drift_sigma_ppb for station in stations)
    advice = "; record for 10 s or more to measure the drift" if worst_ppb > UNKNOWN_DRIFT_PPB / 10 else ""
    log.info(
        "wrote %s from %d frame(s). Its uncertainty grows by up to %.2g m a second%s",
        out,
        frames,
        worst_ppb * 1e-9 * SPEED_OF_LIGHT_M_S,
        advice,
    )
