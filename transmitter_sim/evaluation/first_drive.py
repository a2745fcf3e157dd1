"""The survey that a trial's receiver makes before the drive that is scored."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from receiver.iq.block import IqBlock, StreamCounters
from receiver.iq.files.sidecars import TRUTH, sidecar
from receiver.iq.options import SourceOptions
from receiver.jobs.choice import Choice
from receiver.jobs.gather import gather
from receiver.jobs.guide import Guide, GuideOptions
from receiver.jobs.survey import SurveyOptions, make_survey, survey_of
from receiver.network.station_list import ListOptions
from receiver.network.stations import Network
from receiver.report import ELLIPSE_95
from receiver.settings import Settings
from receiver.stages.timer import Timer
from receiver.support.progress import no_progress
from receiver.surveying.model import Survey
from transmitter_sim.gnss import gnss_fixes
from transmitter_sim.scenario import Scenario
from transmitter_sim.simulation import Simulation


@dataclass(frozen=True, slots=True)
class FirstDrive:
    """A scenario, which is surveyed with no station list; or a file, whose truth serves as its GNSS log."""

    subject: Scenario | Path
    duration_s: float

    def survey(self, settings: Settings) -> Survey:
        if isinstance(self.subject, Path):
            guiding = GuideOptions(gnss=sidecar(self.subject, TRUTH))
            options = SurveyOptions(settings=settings, source=SourceOptions(), lists=ListOptions(), guiding=guiding)
            return make_survey(self.subject, None, options, no_progress)
        settings, blocks = (
            replace(settings, frame_s=self.subject.frame_s),
            Simulation(self.subject).blocks(self.duration_s),
        )
        aimed = Choice(None, None, ListOptions(), settings, {}).aim(_without_list(blocks))
        gathered = gather(Timer(settings, StreamCounters()).epochs(aimed), lambda _: Network(()))
        guiding = GuideOptions(gnss=gnss_fixes(self.subject, self.duration_s))
        with closing(Guide(guiding, ListOptions(), settings, False)) as guide:
            return survey_of(gathered, guide, no_progress)

    def mast_misses(self, survey: Survey) -> list[tuple[float, bool]]:
        """For each site found in a scenario: how far it is from the mast, and whether its ellipse holds that."""
        masts = {} if isinstance(self.subject, Path) else {mast.code: mast for mast in self.subject.stations}
        misses = []
        for at, mast in {cell.site: masts[cell.code] for cell in survey.cells if cell.code in masts}.items():
            site = survey.sites[at]
            miss_m = np.array([site.x_m - mast.x_m, site.y_m - mast.y_m])
            inside = miss_m @ np.linalg.solve(site.covariance_m2, miss_m) <= ELLIPSE_95
            misses.append((float(np.hypot(*miss_m)), bool(inside)))
        return misses


def _without_list(blocks: Iterable[IqBlock]) -> Iterator[IqBlock]:
    return (replace(block, info=replace(block.info, stations_csv=None)) for block in blocks)
