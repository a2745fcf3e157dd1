"""Reports as lines of text or JSON."""

import json
import math
import os
import sys

import msgspec

from receiver.report import FixReport, Report, TrackReport, radius_95_m
from receiver.support.program import Stop
from receiver.support.text import printable


def emit(line: str) -> None:
    try:
        sys.stdout.write(line + "\n")
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains as it exits
        raise Stop from None


def json_line(value: object) -> str:
    """Pure ASCII, so that no name can steer a terminal and no locale can spoil the JSON."""
    return json.dumps(msgspec.to_builtins(value), separators=(",", ":"))


def _place(point: FixReport | TrackReport) -> str:
    if point.lat is not None and point.lon is not None:
        return f"({point.lat:.6f}, {point.lon:.6f})"
    return f"({point.x_m:7.1f}, {point.y_m:7.1f}) m"


def text_line(report: Report) -> str:
    parts = [f"{report.time_s:9.3f} s"]
    heard = [station for station in report.stations if station.toa_s is not None]
    if fix := report.fix:
        radius_m = radius_95_m(fix)
        used = sum(station.used for station in report.stations)
        parts += [
            f"fix {_place(fix)} +-{radius_m:.1f} m",
            "GNSS" if report.source == "gnss" else f"{used}/{len(report.stations)} stations",
        ]
    else:
        parts.append(f"no fix: {report.reason}")
        timings = ", ".join(f"{station.id} {(station.toa_s or 0.0) * 1e6:.3f}" for station in heard)
        parts += [f"[arrivals in us: {timings}]"] if heard else []
    if track := report.track:
        coasting = ", coasting" if track.misses else ""
        parts.append(f"track {_place(track)} {math.hypot(track.vx_m_s, track.vy_m_s):.1f} m/s {track.state}{coasting}")
    return printable("  ".join(parts))


def table(header: list[str], rows: list[list[str]], left_columns: int = 0) -> str:
    """Plain columns, which survive a pipe unwrapped and treat no cell as markup."""
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(len(row[at]) for row in cells) for at in range(len(header))]
    return "\n".join(
        "  ".join(
            cell.ljust(widths[at]) if at < left_columns else cell.rjust(widths[at]) for at, cell in enumerate(row)
        ).rstrip()
        for row in cells
    )
