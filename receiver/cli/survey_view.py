"""What `survey` prints: a table of the sites, a map in characters, and a table of the drives."""

import logging
from pathlib import Path

import msgspec
import numpy as np

from receiver.network.geodesy import ground_lat_lon
from receiver.output import terminal
from receiver.support.text import printable
from receiver.surveying.exports import cells_by_site, semi_axes_m
from receiver.surveying.listing import summaries
from receiver.surveying.model import Site, Survey

log = logging.getLogger("eotd")

_COLUMNS, _ROWS = 76, 22
_MOST_NAMED = 3  # of a site's cells. A scanner finds thirty on one mast, which would push the places off the screen
_TALL = 2.0  # a character's height over its width


def print_survey(survey: Survey, out: Path | None, json: bool, drives: bool = False) -> None:
    if drives and json:
        for summary in summaries(survey):
            terminal.emit(terminal.json_line(summary))
    elif drives:
        terminal.emit(_drives(survey))
    elif json:
        for at, site in enumerate(survey.sites):
            cells = [cell for cell in survey.cells if cell.site == at]
            terminal.emit(terminal.json_line(msgspec.to_builtins(site) | _on_globe(survey, site) | {"cells": cells}))
    else:
        terminal.emit(f"{_table(survey)}\n\n{_map(survey)}\n\n{_drives(survey)}")
    frames = sum(len(drive.times_s) for drive in survey.drives)
    counts = (
        f"{len(survey.cells)} cells on {len(survey.sites)} sites, from {frames} frames of {len(survey.drives)} drive(s)"
    )
    log.info("%s%s", counts, f". Wrote {out}, which shows where and when you went" if out else "")


def _drives(survey: Survey) -> str:
    rows = [summary.columns() for summary in summaries(survey)]
    return terminal.table(list(rows[0]), [list(row.values()) for row in rows])


def _on_globe(survey: Survey, site: Site) -> dict[str, float]:
    origin = survey.terms.origin
    return dict(zip(("lat", "lon"), ground_lat_lon(site.x_m, site.y_m, origin), strict=True)) if origin else {}


def _table(survey: Survey) -> str:
    main = {cell.site: cell for cell in sorted(survey.cells, key=lambda cell: cell.arrivals)}
    rows = []
    for at, (site, names) in enumerate(zip(survey.sites, cells_by_site(survey), strict=True)):
        place = [f"{degrees:.6f}" for degrees in _on_globe(survey, site).values()] or [
            f"{site.x_m:.0f}",
            f"{site.y_m:.0f}",
        ]
        cell = main[at]
        drift = f"{cell.rtd_drift_ppb:.1f} +-{cell.rtd_drift_sigma_ppb:.1f}" if cell.rtd_drift_sigma_ppb else "none"
        rows.append(
            [
                site.id,
                " ".join(names[:_MOST_NAMED]) + (f" +{len(names) - _MOST_NAMED}" if len(names) > _MOST_NAMED else ""),
                *place,
                "{:.0f} x {:.0f}".format(*semi_axes_m(site)),
                f"{cell.rtd_s * 1e6:.2f} +-{cell.rtd_sigma_s * 1e6:.2f}",
                drift,
                str(cell.arrivals),
                "or its mirror image" if site.mirror_m else "listed" if site.listed else "",
            ]
        )
    axes = ["lat", "lon"] if survey.terms.origin else ["x (m)", "y (m)"]
    return terminal.table(["site", "cells", *axes, "95 % (m)", "RTD (us)", "drift (ppb)", "heard", ""], rows, 2)


def _map(survey: Survey) -> str:
    streets_m = np.vstack([drive.places_m for drive in survey.drives])
    masts_m = np.array([(site.x_m, site.y_m) for site in survey.sites])
    low_m, size_m = np.vstack([streets_m, masts_m]).min(axis=0), np.ptp(np.vstack([streets_m, masts_m]), axis=0)
    step_m = max(float(np.max(size_m / [_COLUMNS - 5, _TALL * (_ROWS - 1)])), 1.0) * np.array([1, _TALL])
    lines = [[" "] * _COLUMNS for _ in range(round(size_m[1] / step_m[1]) + 1)]
    for column, row in np.round((streets_m - low_m) / step_m).astype(int).tolist():
        lines[row][column] = "."
    squares = np.round((masts_m - low_m) / step_m).astype(int).tolist()
    for site, (column, row) in zip(survey.sites, squares, strict=True):
        label = f"^{site.id[1:]}"
        if set(lines[row][column : column + len(label) + 1]) <= {" ", "."}:
            lines[row][column : column + len(label)] = label
        elif lines[row][column] in " .":
            lines[row][column] = "^"
    legend = f"North is up, and a column is {step_m[0]:.0f} m. Dots are the streets, and ^1 is site S1."
    return "\n".join([*(printable("".join(line).rstrip()) for line in reversed(lines)), legend])
