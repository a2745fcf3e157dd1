"""Arrivals to a report by a survey's map, by GNSS, or by each in turn."""

import logging
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from receiver.errors import InputError
from receiver.message import Message
from receiver.network.gnss.path import SIGMA_M
from receiver.network.gnss.source import Gnss
from receiver.network.rtd import ListedRtds, Rtd
from receiver.network.stations import Network
from receiver.observables.epoch import Epoch, Observable
from receiver.position.fix import Fix
from receiver.position.locator import Solution
from receiver.settings import Settings
from receiver.stages.followed import solution_of
from receiver.stages.navigator import Navigator
from receiver.step import Step
from receiver.surveying.exports import network_of
from receiver.surveying.fit import fit_survey
from receiver.surveying.follower import Follower, Known
from receiver.surveying.model import Survey, Terms
from receiver.surveying.radio_map import RadioMap
from receiver.surveying.readings import Placed, drive_of
from receiver.tracking.given import Given, GivenMotion
from receiver.tracking.tracker import Tracker

log = logging.getLogger("eotd")

_LEARNT_S, _MOST_LEARNT = 900.0, 1500  # of frames with GNSS that an outage's own survey is fitted to
_FEWEST_LEARNT = 10
_REFIT_SHARE = 0.15  # of those frames must be new for a later outage to be worth a new fit
_LEAD_IN_FRAMES = 30  # that the follower is led through, to learn the speed and the clocks
_COVERED_M = 200.0  # from a surveyed spot
_GNSS_COVARIANCE = np.diag([SIGMA_M**2, SIGMA_M**2, 1.0, 1.0])


class GuidedNavigator(Navigator):
    """With GNSS it reports that, and keeps the frames. When GNSS stops it fits them, and goes on from the cells."""

    def __init__(
        self, terms: Terms, radio_map: RadioMap | None, gnss: Gnss | None, listed: Network, settings: Settings
    ) -> None:
        """`listed` is on the axes of the terms."""
        super().__init__(network_of(radio_map.survey) if radio_map else listed, None, settings)
        self._terms, self._surveyed, self._gnss, self._listed = terms, radio_map, gnss, listed
        self._ids = {str(s.code) if terms.signal else s.id: s.id for s in listed.stations}
        self._plain = Navigator(listed, terms.period_s, settings)  # for when nothing has been learnt
        self._rtds = ListedRtds(listed, synchronised=terms.period_s is None)
        self._map, self._follower = radio_map, Follower(radio_map) if radio_map else None
        self._learnt: deque[tuple[Epoch, Known]] = deque(maxlen=_MOST_LEARNT)
        self._own: RadioMap | None = None
        self._unfitted = 0
        self._on_gnss, self._given = False, Given(np.zeros(4), _GNSS_COVARIANCE, False)
        self.tracker = self._own_tracker = Tracker(lambda time_s, *_: GivenMotion(time_s, lambda: self._given))

    @property
    def altitude_m(self) -> None:
        return None  # a survey's heights are over the receiver

    @property
    def survey(self) -> Survey | None:
        """The one in use: given, or learnt before an outage."""
        return self._map.survey if self._map else None

    def step(self, epoch: Epoch, rtds: dict[str, Rtd], excluded: frozenset[str] = frozenset()) -> Step:
        heard = sorted(epoch.observables, key=lambda item: item.station_id)  # so that their order changes nothing
        arrivals = [a for a in heard if self._ids.get(a.station_id, a.station_id) not in excluded]
        state = self._gnss.state(epoch.time_s, epoch.unix_s) if self._gnss else None
        frame = replace(epoch, observables=arrivals)
        if self._learnt and frame.time_s <= self._learnt[-1][0].time_s:
            self._learnt.clear()
        if self._on_gnss and state is None:
            self._take_over()
        elif state is not None and not self._on_gnss and self._learnt:
            log.info("GNSS is back at %.0f s", frame.time_s)
        self._on_gnss, ids, given = state is not None, self._ids, None
        if state is not None:
            self._keep(frame, Known(state[:2], float(state[4])))
            notes = dict.fromkeys((ids.get(a.station_id, a.station_id) for a in arrivals), "GNSS in use")
            covariance = _GNSS_COVARIANCE + np.diag([1, 1, 0, 0]) * float(state[4]) ** 2
            solution = Solution(Fix(state[:2], covariance[:2, :2], 1.0), notes=notes)
            given = Given(state[:4], covariance, True)
        elif self._follower and self._map:
            followed = self._follower.step(frame, excluded)
            ids = ids | {name: self._map.survey.cells[cell].id for name, cell in followed.cells.items()}
            solution = solution_of(followed, self._map, [ids.get(a.station_id, a.station_id) for a in arrivals])
            given = followed.track and Given(*followed.track, followed.taken)
        elif self._listed.stations and not self._rtds.missing_reason:
            return self._step_plainly(epoch, excluded)
        else:
            solution = Solution(reason="no GNSS, and too little has been learnt with it to go on from the cells")
        named = _renamed(epoch.observables, ids)
        solution.notes |= {arrival.station_id: "excluded" for arrival in named if arrival.station_id in excluded}
        self._track(round(frame.time_s, 9), given)
        self.solution = solution
        return self.result(self.report(replace(epoch, observables=named), "gnss" if self._on_gnss else "cells"))

    def _keep(self, frame: Epoch, known: Known) -> None:
        self._learnt.append((frame, known))
        self._unfitted += 1
        while frame.time_s - self._learnt[0][0].time_s > _LEARNT_S:
            self._learnt.popleft()

    def _take_over(self) -> None:
        frames = list(self._learnt)
        self._map = self._surveyed if self._covers(frames) else self._own_map(frames) or self._surveyed
        if self._map and frames:
            self._follower = Follower(self._map)
            for frame, known in frames[-_LEAD_IN_FRAMES:]:
                self._follower.step(frame, known=known)
            self.network = network_of(self._map.survey)
            log.info("GNSS stopped at %.0f s; going on from %d cells", frames[-1][0].time_s, len(self.network.stations))

    def _covers(self, frames: list[tuple[Epoch, Known]]) -> bool:
        if self._surveyed is None or not frames:
            return False
        names = {arrival.station_id for frame, known in frames[-_LEAD_IN_FRAMES:] for arrival in frame.observables}
        apart_m = self._surveyed.spots_near(np.array([frames[-1][1].xy_m])).distances_m[0, 0]
        return bool(apart_m < _COVERED_M) and 2 * len(names & self._surveyed.named.keys()) > len(names)

    def _own_map(self, frames: list[tuple[Epoch, Known]]) -> RadioMap | None:
        placed = [Placed(f.time_s, known.xy_m, f.observables, known.doubt_m) for f, known in frames if f.observables]
        if len(placed) >= _FEWEST_LEARNT and (self._own is None or self._unfitted > _REFIT_SHARE * len(frames)):
            last = frames[-1][0]
            drive = drive_of(placed, None if last.unix_s is None else last.unix_s - last.time_s)
            try:
                self._own, self._unfitted = RadioMap(fit_survey([drive], self._terms, self._listed.stations)), 0
            except InputError as error:
                log.warning(Message("nothing could be learnt: ", error))
        return self._own

    def _step_plainly(self, epoch: Epoch, excluded: frozenset[str]) -> Step:
        arrivals = _renamed([arrival for arrival in epoch.observables if arrival.station_id in self._ids], self._ids)
        rtds = self._rtds.at(epoch.time_s, epoch.unix_s, [arrival.station_id for arrival in arrivals])
        report = self._plain.step(replace(epoch, observables=arrivals), rtds, excluded).report
        self.tracker, self.solution = self._plain.tracker, self._plain.solution
        return self.result(report)

    def _track(self, time_s: float, given: Given | None) -> None:
        self.tracker = tracker = self._own_tracker
        tracker.tracks = [
            track
            for track in tracker.tracks
            if given
            and time_s > self._time_s
            and isinstance(track.motion, GivenMotion)
            and track.motion.leads_to(time_s, given)
        ]
        self._time_s, self._given = time_s, given or self._given
        tracker.step(time_s, Fix(given.state[:2], given.covariance[:2, :2], 1.0) if given and given.hit else None)


def _renamed(arrivals: Sequence[Observable], ids: dict[str, str]) -> list[Observable]:
    return [replace(arrival, station_id=ids.get(arrival.station_id, arrival.station_id)) for arrival in arrivals]
