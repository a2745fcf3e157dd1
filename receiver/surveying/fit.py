"""Drives to a survey."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from receiver.air import air_interface
from receiver.network.rtd import PPB
from receiver.network.stations import Station
from receiver.support.arrays import Real
from receiver.support.constants import SPEED_OF_LIGHT_M_S
from receiver.support.progress import Progress, no_progress
from receiver.surveying.adjustment import ranges_m, residuals_m
from receiver.surveying.links import usual_change_m
from receiver.surveying.model import Drive, Law, Site, Survey, SurveyedCell, Terms
from receiver.surveying.network_fit import NetworkFit
from receiver.surveying.parameters import FitParameters
from receiver.surveying.readings import Readings, members
from receiver.surveying.variation import fit_variation
from receiver.timing.arrival import wrap

_LEAST_LEVEL_DB2 = 4.0  # fading
_TAME_SCALES = 5.0  # a variogram takes no residual beyond this, since outliers would swamp it


def fit_survey(
    drives: Sequence[Drive],
    terms: Terms,
    listed: Sequence[Station] = (),
    progress: Progress = no_progress,
    parameters: FitParameters | None = None,
) -> Survey:
    """`listed` stations are on the survey's own axes, with heights over the receiver."""
    signal = air_interface(terms.signal) if terms.signal else None
    by_name: dict[str, list[Station]] = {}
    for station in listed:
        by_name.setdefault(str(station.code) if signal else station.id, []).append(station)
    step_m = signal.sector_step_s * SPEED_OF_LIGHT_M_S if signal and signal.sector_step_s else None
    fit = NetworkFit(Readings.of(drives), terms.period_m, step_m, by_name, parameters or FitParameters())
    fit.run(progress)
    observed, errors_m, model = fit.observed, residuals_m(fit.observed, fit.state), fit.links.model
    law = Law(
        early_m=model.los_sigma_m,
        late_m=model.bias_m,
        late_per_db=float(np.log(10) / model.nlos.decade_db),
        noise_m=usual_change_m(observed, errors_m),
    )
    decades = np.log10(ranges_m(observed.places_m, fit.state.masts_m[observed.sites]))
    slope_db = _level_slope_db(decades, observed.snrs_db, fit.links.weights)
    tame_m = np.clip(errors_m, -_TAME_SCALES * law.early_m, _TAME_SCALES * law.late_m)
    delays_m = np.zeros(len(fit.readings.names))
    delays_m[fit.stretches.numbers >= 0] = errors_m
    return Survey(
        terms=terms,
        sites=_sites(fit),
        cells=_cells(fit, terms.period_s),
        law=law,
        delay=fit_variation(fit.links, fit.range_m, tame_m, law.noise_m**2),
        level=fit_variation(fit.links, fit.range_m, observed.snrs_db - slope_db * decades, _LEAST_LEVEL_DB2),
        level_db_per_decade=slope_db,
        listed=[station for station in dict.fromkeys(fit.cell_stations) if station],
        drives=list(drives),
        arrival_cells=fit.stretches.arrival_cells.tolist(),
        arrival_delays_m=delays_m.round(2).tolist(),
    )


def _level_slope_db(decades: Real, snrs_db: Real, weights: Real) -> float:
    known = np.isfinite(snrs_db)
    if known.sum() < 3:
        return 0.0
    spread = np.cov(decades[known], snrs_db[known], aweights=weights[known], ddof=0)
    return float(np.clip(spread[0, 1] / (spread[0, 0] + 1e-3), -60, 0))


def _sites(fit: NetworkFit) -> list[Site]:
    sites = []
    for at, (mast, station) in enumerate(zip(fit.masts, fit.site_stations, strict=True)):
        x_m, y_m, z_m = fit.state.masts_m[at].round(2).tolist()
        (east_m2, both_m2), (_, north_m2) = mast.covariance_m2.tolist()
        mirror_m = None if mast.mirror_m is None else mast.mirror_m.round(1).tolist()
        sites.append(
            Site(
                id=f"S{at + 1}",
                x_m=x_m,
                y_m=y_m,
                z_m=z_m,
                covariance_m2=((east_m2, both_m2), (both_m2, north_m2)),
                mirror_m=mirror_m and (mirror_m[0], mirror_m[1]),
                listed=station is not None,
            )
        )
    return sites


def _cells(fit: NetworkFit, period_s: float | None) -> list[SurveyedCell]:
    """Each with its clock as it last was."""
    readings, names, spreads = fit.readings, fit.stretches.names, fit.clock_estimates()[1]
    counts, taken, cells = np.bincount(fit.observed.cells), Counter[str](), []
    for at, own in enumerate(members(fit.stretches.cells, len(names))):
        site, station, frame = int(fit.cell_sites[at]), fit.cell_stations[at], fit.stretches.middle_frames[own[-1]]
        label = station.id if station else names[at]
        taken[label] += 1
        offset_m, drift_m_s = np.sqrt(np.diag(spreads[site])).tolist()
        cells.append(
            SurveyedCell(
                id=label if taken[label] == 1 else f"{label}#{taken[label]}",
                name=names[at],
                site=site,
                arrivals=int(counts[at]),
                rtd_s=wrap(float(fit.state.offsets_m[own[-1]]) / SPEED_OF_LIGHT_M_S, period_s),
                rtd_sigma_s=float(np.hypot(offset_m, fit.links.model.bias_m / 2)) / SPEED_OF_LIGHT_M_S,
                rtd_drift_ppb=float(fit.state.drifts_m_s[site] * fit.drifting[site]) / SPEED_OF_LIGHT_M_S / PPB,
                rtd_drift_sigma_ppb=drift_m_s * bool(fit.drifting[site]) / SPEED_OF_LIGHT_M_S / PPB,
                rtd_time_s=float(readings.times_s[frame]),
                rtd_unix_s=float(readings.unix_s[frame]) if np.isfinite(readings.unix_s[frame]) else None,
            )
        )
    return cells
