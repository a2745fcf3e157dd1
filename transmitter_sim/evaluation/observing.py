"""A simulated drive through the receiver's signal processing: the slow half of a trial."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from receiver.air import air_interface
from receiver.iq.block import StreamCounters
from receiver.jobs.choice import Choice
from receiver.jobs.observe import observed
from receiver.network.reference import ReferenceRtds
from receiver.network.station_list import ListOptions
from receiver.network.stations import Network
from receiver.observables.epoch import Epoch
from receiver.output.messages import Point
from receiver.pipeline import Pipeline
from receiver.report import Matrix
from receiver.settings import Settings
from receiver.stages.navigation import Navigation
from receiver.stages.reference_feed import ReferenceFeed
from receiver.stages.roster import Neighbours
from receiver.stages.timer import Aimed, Target, Timer
from transmitter_sim.evaluation.bound import fix_bound_m2
from transmitter_sim.scenario import Scenario
from transmitter_sim.simulation import Simulation


@dataclass(frozen=True, slots=True)
class Observed:
    """All that navigating and scoring a drive needs."""

    epochs: list[Epoch]
    truth_m: list[Point]  # one for each epoch
    bounds_m2: list[Matrix | None]  # likewise: the Cramer-Rao bound of a fix, where it was worked out
    reference: list[Epoch]  # the reference receiver's, if there is one


def uses_reference(scenario: Scenario) -> bool:
    return scenario.reference is not None and not scenario.assist_rtds


def reference_feed(
    scenario: Scenario, listed: Network, epochs: Iterator[Epoch], timer: Timer | None = None
) -> ReferenceFeed:
    assert scenario.reference is not None
    place_m, period_s = (scenario.reference.x_m, scenario.reference.y_m, 0.0), air_interface(scenario.signal).period_s
    return ReferenceFeed(epochs, False, ReferenceRtds(listed, place_m, period_s), timer)


def observe_by_list(scenario: Scenario, duration_s: float, settings: Settings, peaks: bool) -> Observed:
    """`peaks` are for the paper's method, and cost time."""
    simulation, timer, second = Simulation(scenario), Timer(settings, StreamCounters()), list[Epoch]()
    aimed = Choice(None, None, ListOptions(), settings).aim(simulation.blocks(duration_s))
    if uses_reference(scenario):
        epochs, second = _beside_reference(scenario, duration_s, settings, aimed)
    else:
        epochs = list(observed(aimed, timer) if peaks else timer.epochs(aimed))
    bounds_m2 = (fix_bound_m2(simulation, *burst) for burst in simulation.bursts(duration_s))
    listed_m2 = [None if bound_m2 is None else bound_m2.tolist() for bound_m2 in bounds_m2]
    return Observed(epochs, _truth_m(simulation, epochs), listed_m2, second)


def observe_every_cell(
    scenario: Scenario, duration_s: float, settings: Settings, known: Neighbours, with_list: bool
) -> Observed:
    """As for a survey or with GNSS. `known` holds a survey's cells."""
    simulation = Simulation(scenario)
    blocks = simulation.blocks(duration_s)
    if not with_list:
        blocks = (replace(block, info=replace(block.info, stations_csv=None)) for block in blocks)
    aimed = Choice(None, None, ListOptions(), settings, known).aim(blocks)
    epochs = list(Timer(settings, StreamCounters()).epochs(aimed))
    return Observed(epochs, _truth_m(simulation, epochs), [None] * len(epochs), [])


def _beside_reference(
    scenario: Scenario, duration_s: float, settings: Settings, aimed: Iterable[Aimed | None]
) -> tuple[list[Epoch], list[Epoch]]:
    """Each receiver tells the other where to look for weak cells, by way of navigation, so that runs here too."""
    second, timer = list[Epoch](), Timer(settings, StreamCounters())

    def timed(listed: Network) -> Iterator[Epoch]:
        target, simulation = Target(air_interface(scenario.signal), listed), Simulation(scenario, at_reference=True)
        for epoch in timer.epochs((block, target) for block in simulation.blocks(duration_s)):
            second.append(epoch)
            yield epoch

    navigation = Navigation(
        settings, reference=lambda listed, _: reference_feed(scenario, listed, timed(listed), timer)
    )
    frames = (outcome.frame for outcome in Pipeline(settings, StreamCounters(), navigation).run(aimed))
    return [f.stage.with_peaks(f.timing) if navigation.needs_peaks else f.timing.epoch for f in frames], second


def _truth_m(simulation: Simulation, epochs: list[Epoch]) -> list[Point]:
    places_m = (simulation.truth_m(round(epoch.time_s, 9)) for epoch in epochs)  # at the report's own time
    return [(float(x_m), float(y_m)) for x_m, y_m in places_m]
