"""A survey's masts for other uses: as a station list, as GeoJSON, and as a picture."""

import io
import json
import math
from pathlib import Path

import numpy as np

from receiver.errors import InputError
from receiver.message import Option
from receiver.network.antimeridian import LonLat, cut_ring
from receiver.network.geodesy import ground_lat_lon
from receiver.network.station_files import format_network
from receiver.network.stations import GeoOrigin, Network, Station
from receiver.report import ELLIPSE_95, ellipse_m
from receiver.support import storage
from receiver.support.arrays import Real
from receiver.surveying.model import Site, Survey

SUFFIXES = (".csv", ".geojson", ".png", ".svg", ".pdf")
_ELLIPSE_POINTS = 37
_MOST_LABELS = 60


def network_of(survey: Survey) -> Network:
    stations = []
    for cell in survey.cells:
        site = survey.sites[cell.site]
        stations.append(
            Station(
                cell.id,
                site.x_m,
                site.y_m,
                site.z_m,
                cell.code if survey.terms.signal else None,
                cell.rtd_s,
                cell.rtd_sigma_s,
                cell.rtd_drift_ppb,
                cell.rtd_drift_sigma_ppb,
                cell.rtd_time_s,
                cell.rtd_unix_s,
                round(math.sqrt(np.trace(site.covariance_m2) / 2), 1),
            )
        )
    origin = survey.terms.origin
    return Network(tuple(stations), origin, origin is not None, True, survey.terms.signal)


def cells_by_site(survey: Survey) -> list[list[str]]:
    names: list[list[str]] = [[] for _ in survey.sites]
    for cell in survey.cells:
        names[cell.site].append(cell.id)
    return names


def semi_axes_m(site: Site) -> tuple[float, float]:
    """Of its 95 % ellipse, the longer first."""
    minor_m, major_m = np.sqrt(ELLIPSE_95 * np.abs(np.linalg.eigvalsh(site.covariance_m2))).tolist()
    return major_m, minor_m


def _outline_m(site: Site) -> Real:
    return ellipse_m((site.x_m, site.y_m), site.covariance_m2, _ELLIPSE_POINTS)


def check_export(path: Path, origin_known: bool, force: bool) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: an export's name must end in {', '.join(SUFFIXES)}")
    if path.suffix.lower() == ".geojson" and not origin_known:
        raise InputError(
            f"{path} needs latitude and longitude, and the survey is in metres: give ", Option("--origin", "LAT,LON")
        )
    storage.check_writable([path], force)


def export(survey: Survey, path: Path, force: bool) -> None:
    origin, suffix = survey.terms.origin, path.suffix.lower()
    check_export(path, origin is not None, force)
    if suffix == ".csv":
        storage.write_text(path, format_network(network_of(survey)), force)
    elif suffix == ".geojson" and origin:
        storage.write_text(path, _geojson(survey, origin), force)
    else:
        storage.write_bytes(path, _picture(survey, suffix[1:]), force)


def _geojson(survey: Survey, origin: GeoOrigin) -> str:
    """A point and an ellipse for each site. The streets are left out, since they show where someone went."""

    def lon_lat(x_m: float, y_m: float) -> LonLat:
        lat, lon = ground_lat_lon(x_m, y_m, origin)
        return round(lon, 7), round(lat, 7)

    features = []
    for site, cells in zip(survey.sites, cells_by_site(survey), strict=True):
        major_m, minor_m = semi_axes_m(site)
        facts = {"site": site.id, "cells": cells, "major_95_m": round(major_m, 1), "minor_95_m": round(minor_m, 1)}
        ring = [lon_lat(*point_m) for point_m in _outline_m(site)[:-1].tolist()]
        parts = [[part] for part in cut_ring(ring)]
        outline = ("Polygon", parts[0]) if len(parts) == 1 else ("MultiPolygon", parts)
        for kind, coordinates in (("Point", lon_lat(site.x_m, site.y_m)), outline):
            features.append(
                {"type": "Feature", "properties": facts, "geometry": {"type": kind, "coordinates": coordinates}}
            )
    return json.dumps({"type": "FeatureCollection", "features": features}) + "\n"


def _picture(survey: Survey, kind: str) -> bytes:
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    figure = Figure((9, 9), layout="constrained")
    axes = figure.add_subplot(xlabel="east (m)", ylabel="north (m)")
    for drive in survey.drives:
        axes.plot(*np.transpose(drive.places_m), ".", markersize=3)
    for site in survey.sites:
        axes.plot(site.x_m, site.y_m, "k^")
        if site.mirror_m:
            axes.plot(*site.mirror_m, "k^", fillstyle="none")
        if len(survey.sites) <= _MOST_LABELS:
            axes.annotate(site.id, (site.x_m, site.y_m), (5, 5), textcoords="offset points", parse_math=False)
    axes.set_aspect("equal", "datalim")
    axes.margins(0.1)
    axes.autoscale_view()
    for site in survey.sites:  # a vague mast's ellipse should not shrink the map
        axes.add_artist(Line2D(*_outline_m(site).T, color="0.5", linewidth=0.6))
    keys = {
        "surveyed street": Line2D([], [], marker=".", linestyle=""),
        "mast": Line2D([], [], color="k", marker="^", linestyle=""),
        "its mirror image": Line2D([], [], color="k", marker="^", linestyle="", fillstyle="none"),
        "its 95 % ellipse": Line2D([], [], color="0.5", linewidth=0.6),
    }
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=len(keys))
    axes.grid(alpha=0.3)
    figure.savefig(picture := io.BytesIO(), format=kind, dpi=100)
    return picture.getvalue()
