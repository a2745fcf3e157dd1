"""Epochs in, steps out: the second half of the receiver, whether the epochs come from samples or from a file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from receiver.air import air_interface
from receiver.errors import InputError
from receiver.network.gnss.source import Gnss
from receiver.network.rtd import ListedRtds, Rtd, RtdSource
from receiver.network.stations import Network
from receiver.observables.epoch import Epoch
from receiver.report import Report
from receiver.settings import Settings
from receiver.stages.guided import GuidedNavigator
from receiver.stages.listening import ListeningNavigator
from receiver.stages.naming import by_code, by_listed_name
from receiver.stages.navigator import Navigator
from receiver.stages.peaks import strongest_peaks
from receiver.step import Step
from receiver.surveying.model import Terms
from receiver.surveying.radio_map import RadioMap


@dataclass(frozen=True, slots=True)
class Guidance:
    """A survey, GNSS or both, and the station list on their axes."""

    terms: Terms
    radio_map: RadioMap | None
    gnss: Gnss | None
    listed: Network


# From the station list, the signal, and the period of measurements that have no signal.
Guided = Callable[[Network, str | None, float | None], Guidance]
Reference = Callable[[Network, str], RtdSource]  # from the station list and the signal


def new_navigator(
    listed: Network, period_s: float | None, settings: Settings, guidance: Guidance | None, listen: bool
) -> Navigator:
    """The one place where a navigator is built."""
    if listen:
        return ListeningNavigator(settings)
    if guidance is None:
        return Navigator(listed, period_s, settings)
    over_receiver = replace(settings, height_m=None)  # the guidance has taken it from the masts' heights
    return GuidedNavigator(guidance.terms, guidance.radio_map, guidance.gnss, guidance.listed, over_receiver)


class Navigation:
    """`settings.method`, `settings.excluded` and `compare` may change between epochs."""

    def __init__(
        self, settings: Settings, guided: Guided | None = None, reference: Reference | None = None, listen: bool = False
    ) -> None:
        """With `guided`, a survey or GNSS takes the place of the RTDs and both methods. `listen` gives no fix."""
        self.settings = settings
        self.compare = False  # also run the other method
        self.measured_rtds_s: dict[str, float] | None = None  # a reference receiver's latest, for the timing
        self._guided, self._reference, self._listen = guided, reference, listen
        self._unchecked = settings.excluded
        self.restart()

    def restart(self) -> None:
        """The next epoch starts with no tracks."""
        self._setting: tuple[object, ...] | None = None
        self._navigators: dict[str, Navigator] = {}

    @property
    def needs_peaks(self) -> bool:
        return "paper" in self._methods()

    def preview(self, epochs: Sequence[Epoch], listed: Network) -> None:
        """Learns the size of the errors from a whole table of measurements, if it does not state them."""
        unstated = any(item.sigma_s is None for epoch in epochs for item in epoch.observables)
        if unstated and not (self._guided or self._listen or epochs[0].stream):
            self._prepare(epochs[0], listed)
            navigator = self._navigators[self.settings.method]
            frames = [(e.observables, self._rtds_at(e, listed), navigator.height_m(e.height_m)) for e in epochs]
            navigator.locator.learn_errors(frames)

    def step(self, epoch: Epoch, listed: Network) -> tuple[Step, Report | None]:
        """With the other method's report, if the two are being compared. `listed` may be empty if it is not needed."""
        self._prepare(epoch, listed)
        excluded = self.settings.excluded
        if self._guided or self._listen:
            epoch = by_code(epoch) if epoch.stream else replace(epoch, height_m=None)
            return self._navigators["joint"].step(epoch, {}, excluded), None
        epoch = by_listed_name(epoch, listed) if epoch.stream else epoch
        rtds = self._rtds_at(epoch, listed)
        if self._reference:
            self.measured_rtds_s = {name: rtd.rtd_s for name, rtd in rtds.items()}
        epoch, steps = replace(epoch, reason=epoch.reason or self._rtds.missing_reason), []
        for method, navigator in self._navigators.items():
            own = epoch
            if method == "paper" and epoch.peaks is not None and self._period_s:
                own = strongest_peaks(epoch, listed, rtds, self._period_s)
            steps.append(navigator.step(own, rtds, excluded))
        if (joint := self._navigators.get("joint")) and joint.solution.fix:
            self._rtds.learn(epoch.observables, joint.solution.fix.xy_m, joint.solution.used_residuals_m())
        return steps[0], steps[1].report if self.compare else None

    def _methods(self) -> list[str]:
        method = self.settings.method
        if self._guided or self._listen:
            return ["joint"]
        return [method, "joint" if method == "paper" else "paper"] if self.compare else [method]

    def _prepare(self, epoch: Epoch, listed: Network) -> None:
        """Tracks outlast a restart of the stream, but not a change of its signal, its recording or its list."""
        stream = epoch.stream
        if (setting := (listed, stream and (stream.signal, stream.guessed, stream.mark))) != self._setting:
            signal = air_interface(stream.signal) if stream else None
            self._setting, self._navigators = setting, {}
            self._period_s = signal.period_s if signal else self.settings.period_s
            self._names = {station.id for station in listed.stations}
            self._guidance = self._guided and self._guided(
                listed, stream.signal if stream else None, self.settings.period_s
            )
            if listed.stations and (stream or not self._guided):
                listed.check_names(self._unchecked)
                self._unchecked = frozenset()
            if self._reference and signal:
                self._rtds = self._reference(listed, signal.name)
            else:
                self._rtds = ListedRtds(listed, signal is None or signal.synchronised, stream.mark if stream else None)
        self._navigators = {
            method: self._navigators.get(method)
            or new_navigator(
                listed, self._period_s, replace(self.settings, method=method), self._guidance, self._listen
            )
            for method in self._methods()
        }

    def _rtds_at(self, epoch: Epoch, listed: Network) -> dict[str, Rtd]:
        """A table's list may name thousands of stations, so only those in the epoch are looked up."""
        names = (
            [station.id for station in listed.stations] if epoch.stream else [o.station_id for o in epoch.observables]
        )
        if unknown := next((name for name in names if name not in self._names), None):
            raise InputError(f"station {unknown!r} at {epoch.time_s} s is not in the station list")
        return self._rtds.at(epoch.time_s, epoch.unix_s, names, epoch.observables)
