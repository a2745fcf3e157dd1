"""Measuring the stations' RTDs at a known place."""

import logging
import math
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace

from receiver.air import air_interface
from receiver.errors import InputError
from receiver.iq.files.layout import MissingFactError
from receiver.iq.options import SourceOptions
from receiver.iq.sources import expected_s, limited, open_source
from receiver.iq.stream_log import StreamLog
from receiver.jobs.choice import Choice
from receiver.jobs.lists import Lists
from receiver.jobs.observed import agreeing, refuse_sample_options, within
from receiver.message import Command, Option
from receiver.network.geodesy import parse_place
from receiver.network.rtd import UNKNOWN_DRIFT_PPB, measure_rtds
from receiver.network.station_list import ListOptions, Stations
from receiver.network.stations import Network, Station
from receiver.observables.epoch import Epoch
from receiver.observables.files import observables_file, read_observed
from receiver.options import Place
from receiver.settings import Settings
from receiver.stages.naming import by_listed_name
from receiver.stages.timer import Timer
from receiver.support.constants import SPEED_OF_LIGHT_M_S
from receiver.support.endpoints import is_endless
from receiver.support.program import Stop, carry_on
from receiver.support.progress import Progress, counted

log = logging.getLogger("eotd")

LIVE_DURATION_S = 20.0
WANDER_PPB = 0.1  # assumed: no oscillator holds its drift better than this for long


def calibrate_source(
    name: object,
    stations: Stations | None,
    options: SourceOptions,
    list_options: ListOptions,
    settings: Settings,
    place: Place,
    duration_s: float | None,
    progress: Progress,
) -> Network:
    """The station list, with the RTDs of those heard in samples or in an observables file."""
    if path := observables_file(name):
        refuse_sample_options(path, options)
        lists = Lists(stations, path, list_options, guided=False)
        stored = agreeing(read_observed(path, list_options.encoding, progress), settings)
        return _calibrated(*_first_stream(within(stored, duration_s), lists, place), settings, place)
    with closing(open_source(name, options)) as source:
        choice = Choice(source, stations, list_options, settings)
        duration_s = duration_s or (LIVE_DURATION_S if is_endless(source.name) else None)
        timed = Timer(settings, source.counters).epochs(choice.aim(limited(source.blocks(), duration_s)))
        share = settings.frame_s / expected_s(source, duration_s)
        epochs, network = _first_stream(counted(timed, share, progress), choice.lists, place)
        StreamLog(source).update(last=True)
    if not epochs:
        raise InputError(f"no samples came from {source.name}")
    return _calibrated(epochs, network, settings, place)


def _first_stream(epochs: Iterable[Epoch], lists: Lists, place: Place) -> tuple[list[Epoch], Network]:
    """From when the signal is known until the stream restarts, with the list's names; and that list."""
    kept, network = list[Epoch](), Network(())
    try:
        for epoch in epochs:
            stream = epoch.stream
            assert stream is not None
            if lists.of(stream.stations_csv) is None:
                raise MissingFactError("no station list came with the observables: give ", Option("--stations", "FILE"))
            listed = lists.network(lists.suited(stream, None) if stream.guessed else stream)
            before = kept[-1].stream if kept else None
            if before is None or (before.guessed and stream is not before):
                parse_place(place, Option("--at"), listed)
                kept.clear()
            elif epoch.time_s <= kept[-1].time_s or listed != network:
                log.warning("the stream restarted: calibrating on what came before")
                break
            network = listed
            kept.append(replace(by_listed_name(epoch, listed), peaks=None))
    except Stop:  # Ctrl-C keeps what was heard
        carry_on()
    return kept, network


def _calibrated(epochs: list[Epoch], network: Network, settings: Settings, place: Place) -> Network:
    if not epochs or (stream := epochs[-1].stream) is None:
        raise InputError("it was stopped before the first frame")
    signal = air_interface(stream.signal)
    place_m = (*parse_place(place, Option("--at"), network), network.z_m(settings.height_m))
    fitted = measure_rtds([(epoch.time_s, epoch.observables) for epoch in epochs], network, place_m, signal.period_s)
    if len(fitted) < 3:
        raise InputError(
            f"only {len(fitted)} listed station(s) heard, and a fix needs 3; ",
            Command("scan"),
            " shows what is on the air",
        )
    measured = {station.id: _finished(station, epochs[0], stream.mark) for station in fitted}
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
    return replace(network, stations=stations, signal=signal.name)


def _finished(station: Station, first: Epoch, stream_mark: str | None) -> Station:
    return replace(
        station,
        rtd_drift_sigma_ppb=math.hypot(station.rtd_drift_sigma_ppb, WANDER_PPB),
        rtd_stream=stream_mark,
        rtd_unix_s=None if first.unix_s is None else first.unix_s - first.time_s + station.rtd_time_s,
    )
