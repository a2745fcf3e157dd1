"""A second receiver at a known place, as samples or as an observables file."""

from collections.abc import Iterator
from dataclasses import replace

from receiver.air import air_interface
from receiver.errors import InputError
from receiver.iq.block import IqBlock, Source
from receiver.iq.options import SourceOptions
from receiver.iq.sources import open_source
from receiver.message import Option
from receiver.network.geodesy import parse_place
from receiver.network.reference import ReferenceRtds
from receiver.network.stations import Network
from receiver.observables.epoch import Epoch
from receiver.observables.files import observables_file, read_observed
from receiver.options import Place
from receiver.settings import Settings
from receiver.stages.reference_feed import ReferenceFeed
from receiver.stages.timer import Target, Timer


class ReferenceReceiver:
    """Open until closed."""

    def __init__(self, source: object, place: Place, options: SourceOptions, settings: Settings) -> None:
        self._place, self._settings, self._file = place, settings, observables_file(source)
        plain = replace(options, antenna=None, bias_tee=False)  # they suit the mobile's antenna alone
        self._source = None if self._file else open_source(source, plain)
        self._feed: tuple[Network, str, ReferenceFeed] | None = None
        self._holds_block = False

    def feed(self, listed: Network, signal: str) -> ReferenceFeed:
        """The same one for as long as the list and the signal stay."""
        if self._feed is None or self._feed[:2] != (listed, signal):
            self._stop_feed()
            self._feed = listed, signal, self._new_feed(Target(air_interface(signal), listed))
        return self._feed[2]

    def _new_feed(self, target: Target) -> ReferenceFeed:
        listed, source = target.network, self._source
        place_m = (*parse_place(self._place, Option("--reference-at"), listed), listed.z_m(self._settings.height_m))
        rtds = ReferenceRtds(listed, place_m, target.signal.period_s)
        if source is None:
            return ReferenceFeed(self._stored(target.signal.name), False, rtds)
        timer = Timer(self._settings, source.counters)
        frames = timer.frames((block, target) if block else None for block in self._blocks(source))
        epochs = (frame.timing.epoch if frame else None for frame in frames)
        return ReferenceFeed(epochs, source.live, rtds, timer, lambda: source.has_backlog or self._holds_block)

    def _blocks(self, source: Source) -> Iterator[IqBlock | None]:
        """It is resumed only once the feed has taken the frames that the last block ended."""
        self._holds_block = False
        for block in source.blocks():
            self._holds_block = block is not None
            yield block
            self._holds_block = False

    def _stored(self, signal: str) -> Iterator[Epoch]:
        assert self._file is not None
        for epoch in read_observed(self._file):
            if epoch.observables and epoch.stream and epoch.stream.signal != signal:
                raise InputError(f"{self._file} is of {epoch.stream.signal}, and the mobile hears {signal}")
            yield epoch

    def _stop_feed(self) -> None:
        if self._feed:
            self._feed[2].close()

    def close(self) -> None:
        self._stop_feed()
        if self._source:
            self._source.close()
