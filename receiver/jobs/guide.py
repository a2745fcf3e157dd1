"""A survey, a GNSS log and a station list, brought on to one pair of axes."""

import logging
import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from receiver.air import air_interface
from receiver.errors import InputError
from receiver.message import Option, any_of
from receiver.network.geodesy import parse_lat_lon, to_geodetic, to_local
from receiver.network.gnss.fixes import Fixes
from receiver.network.gnss.source import Gnss
from receiver.network.station_list import ListOptions
from receiver.network.stations import GeoOrigin, Network
from receiver.settings import Settings
from receiver.stages.navigation import Guidance
from receiver.stages.roster import Neighbours
from receiver.surveying.exports import network_of
from receiver.surveying.files import is_survey, read_survey
from receiver.surveying.model import Survey, Terms
from receiver.surveying.radio_map import RadioMap

log = logging.getLogger("eotd")


@dataclass(frozen=True, slots=True)
class GuideOptions:
    survey: str | os.PathLike[str] | Survey | None = None
    gnss: str | os.PathLike[str] | Fixes | None = None
    gnss_offset_s: float | None = None
    source_has_log: bool = False

    def __post_init__(self) -> None:
        if self.gnss is None and self.gnss_offset_s is not None and not self.source_has_log:
            raise InputError(Option("--gnss-offset"), " goes with ", Option("--gnss"))

    def check_alone(self, stations: object) -> None:
        if self.survey is not None and stations is not None:
            raise InputError(Option("--survey"), " takes the place of ", Option("--stations"), ": give one of them")
        if isinstance(stations, str | os.PathLike) and Path(stations).is_file() and is_survey(Path(stations)):
            raise InputError(f"{stations} is a survey, and not a station list: give it as ", Option("--survey"))

    def __bool__(self) -> bool:
        return self.survey is not None or self.gnss is not None


class Guide:
    """Open until closed."""

    def __init__(self, options: GuideOptions, lists: ListOptions, settings: Settings, list_given: bool) -> None:
        """A list that was only found beside the source is set aside if it is on other axes."""
        if settings.method != "joint":
            raise InputError(
                Option("--method"),
                f" {settings.method} works from a station list, and not with ",
                any_of("--survey", "--gnss"),
            )
        survey, gnss = options.survey, options.gnss
        survey = survey if survey is None or isinstance(survey, Survey) else read_survey(Path(survey))
        self._settings, self._list_given = settings, list_given
        self._stated = None if lists.origin is None else parse_lat_lon(lists.origin, Option("--origin"))
        self.gnss = None
        if gnss is not None:
            self.gnss = Gnss(
                gnss if isinstance(gnss, Fixes) else os.fspath(gnss), options.gnss_offset_s, lists.encoding
            )
        try:
            self.use(survey)
        except InputError:
            self.close()
            raise

    def use(self, survey: Survey | None) -> None:
        """In place of the survey so far, and so on its axes."""
        if survey and self._stated:
            if survey.terms.origin not in (None, self._stated):
                raise InputError(Option("--origin"), " is for a survey in metres, and this one is on the globe already")
            survey = survey.with_origin(self._stated)
        self.survey: Survey | None = survey
        self._origin = survey.terms.origin if survey else self._stated
        self.__dict__.pop("radio_map", None)
        if self.gnss and self.gnss.degrees and survey and self._origin is None:
            raise InputError(
                f"{self.gnss.name} is in degrees and the survey in metres: give ", Option("--origin", "LAT,LON")
            )

    @cached_property
    def radio_map(self) -> RadioMap | None:
        return RadioMap(self.survey) if self.survey else None

    @property
    def origin(self) -> GeoOrigin | None:
        """The survey's, else the one stated, else near the log's start."""
        if self.gnss:
            self._origin = self.gnss.origin = self._origin or (self.gnss.own_origin() if self.gnss.degrees else None)
        return self._origin

    def with_signal(self, settings: Settings) -> Settings:
        surveyed = self.survey.terms.signal if self.survey else None
        if surveyed and settings.signal not in (None, surveyed):
            raise InputError(f"the survey is of {surveyed}, and ", Option("--signal"), f" says {settings.signal}")
        return replace(settings, signal=settings.signal or surveyed)

    def neighbours(self) -> Neighbours:
        if self.radio_map is None:
            return {}
        codes = [cell.code for cell in self.radio_map.survey.cells]
        if all(code is None for code in codes):
            raise InputError(
                "the survey was made from measurements whose names are not codes, so it serves only `solve`"
            )
        near: dict[int, list[int]] = {}
        for cell, others in self.radio_map.neighbours().items():
            if (code := codes[cell]) is not None:
                near.setdefault(code, []).extend(other for at in others if (other := codes[at]) is not None)
        return near

    def terms(self, signal: str | None, period_s: float | None) -> Terms:
        """For samples of that signal, or measurements of that period. Either may be left to the survey."""
        period_s = air_interface(signal).period_s if signal else period_s
        if self.survey is None:
            return Terms(signal=signal, period_s=period_s, origin=self.origin)
        if signal and self.survey.terms.signal not in (None, signal):
            raise InputError(f"the survey is of {self.survey.terms.signal}, and this drive of {signal}")
        if period_s not in (None, surveyed_s := self.survey.terms.period_s):
            was = f"a period of {surveyed_s:g} s" if surveyed_s else "no period"
            raise InputError(f"the survey was made with {was}, and these arrivals have one of {period_s:g} s")
        return Terms(signal=self.survey.terms.signal, period_s=surveyed_s, origin=self.origin)

    def on_axes(self, listed: Network) -> Network:
        """With heights over the receiver."""
        origin, own, up_m = self.origin, listed.origin, listed.z_m(self._settings.height_m)
        if listed.stations and (listed.geographic != (origin is not None)) and self._stated is None:
            kinds = ("metres", "degrees")
            clash = f"the station list is in {kinds[listed.geographic]} and the log in {kinds[origin is not None]}"
            if self._list_given:
                raise InputError(f"{clash}: give ", Option("--origin", "LAT,LON"), ", the place of (0, 0)")
            log.info("%s, so the source's own list is left out; none is needed", clash)
            listed = Network(())
        stations = []
        for station in listed.placed:
            x_m, y_m = station.x_m, station.y_m
            if listed.geographic and own and origin:
                x_m, y_m, _ = to_local(*to_geodetic(x_m, y_m, station.z_m, own)[:2], origin.alt_m, origin)
            stations.append(replace(station, x_m=x_m, y_m=y_m, z_m=station.z_m - up_m))
        return replace(listed, stations=tuple(stations), origin=origin, geographic=False)

    def guidance(self, listed: Network, signal: str | None, period_s: float | None) -> Guidance:
        if self.survey:
            network_of(self.survey).check_names(self._settings.excluded)
        return Guidance(self.terms(signal, period_s), self.radio_map, self.gnss, self.on_axes(listed))

    def close(self) -> None:
        if self.gnss:
            self.gnss.close()
