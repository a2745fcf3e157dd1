"""Giving names to cells that were timed from samples, which know only their codes."""

from dataclasses import replace

from receiver.network.stations import Network
from receiver.observables.epoch import Epoch


def by_listed_name(epoch: Epoch, listed: Network) -> Epoch:
    """Cells whose codes the list lacks are left out."""
    names = {station.code: station.id for station in listed.stations}
    known = (item for item in epoch.observables if item.signal_id.code in names)
    return replace(epoch, observables=tuple(replace(item, station_id=names[item.signal_id.code]) for item in known))


def by_code(epoch: Epoch) -> Epoch:
    """Each cell's name is its code, as in a survey."""
    return replace(epoch, observables=tuple(replace(o, station_id=str(o.signal_id.code)) for o in epoch.observables))
