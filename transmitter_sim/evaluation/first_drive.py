"""The survey that a trial's receiver makes before the drive that is scored."""

from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from receiver.iq.files.sidecars import TRUTH, sidecar
from receiver.iq.options import SourceOptions
from receiver.jobs.gather import gather
from receiver.jobs.guide import Guide, GuideOptions
from receiver.jobs.survey import SurveyOptions, make_survey, survey_of
from receiver.network.station_list import ListOptions
from receiver.network.stations import Network
from receiver.report import ELLIPSE_95
from receiver.settings import Settings
from receiver.support.progress import no_progress
from receiver.surveying.model import Survey
from transmitter_sim.evaluation.cache import cached, key_of
from transmitter_sim.evaluation.observing import observe_every_cell
from transmitter_sim.gnss import gnss_fixes
from transmitter_sim.scenario import Scenario


@dataclass(frozen=True, slots=True)
class FirstDrive:
    """A scenario, which is surveyed with no station list; or a file, whose truth serves as its GNSS log."""

    subject: Scenario | Path
    duration_s: float

    @property
    def key(self) -> str:
        """A scenario's, in a cache."""
        assert isinstance(self.subject, Scenario)
        return key_of(self.subject, self.duration_s, "no list")

    def survey(self, settings: Settings, stations: Path | None, cache: Path | None) -> Survey:
        """`stations` is a file's list, in place of any beside it."""
        if isinstance(self.subject, Path):
            guiding = GuideOptions(gnss=sidecar(self.subject, TRUTH))
            options = SurveyOptions(settings=settings, source=SourceOptions(), lists=ListOptions(), guiding=guiding)
            return make_survey(self.subject, stations, options, no_progress)
        settings = replace(settings, frame_s=self.subject.frame_s)
        observe = partial(observe_every_cell, self.subject, self.duration_s, settings, {}, with_list=False)
        gathered = gather(cached(cache, self.key, observe).epochs, lambda _: Network(()))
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
