"""Arrivals in an invented town, worked out here and not by the simulator."""

from dataclasses import dataclass, field

import numpy as np

from tests.helpers import C

PERIOD_S = 0.01
BLOCK = [(-300, -200), (300, -200), (300, 0), (0, 0), (0, 250), (-300, 250), (-300, -200)]
RING = [(-450, -330), (120, -420), (480, -60), (210, 330), (-420, 400), (-130, 40)]


def route(corners, speed_m_s=9.0, stop_every_s=70):
    """Rows of time, x and y, once a second, at a speed that varies and with stops."""
    corners = np.array(corners, float)
    along_m = np.append(0, np.cumsum(np.hypot(*np.diff(corners, axis=0).T)))
    times_s = np.arange(3 * along_m[-1] / speed_m_s)
    moving = np.convolve((times_s + 30) % stop_every_s > 10, np.ones(5) / 5, "same")
    gone_m = np.cumsum(speed_m_s * moving * (1 + 0.25 * np.sin(times_s / 9)))
    gone_m = gone_m[gone_m < along_m[-1]]
    return np.column_stack([times_s[: len(gone_m)], *(np.interp(gone_m, along_m, axis) for axis in corners.T)])


@dataclass
class Town:
    """Each cell's delay and shadow are fixed to the ground, and a third of the ground is in the clear."""

    masts: list = field(default_factory=lambda: RING)
    seed: int = 1
    names: list = None
    late_m: float = 40.0
    reach_m: float = 900.0

    def __post_init__(self):
        random, count = np.random.default_rng(self.seed), len(self.masts)
        self.names = self.names or [str(10 + at) for at in range(count)]
        self.rtds_s, self.drifts_ppb = random.uniform(0, PERIOD_S, count), np.zeros(count)
        self._waves, self._phases = random.normal(0, 1 / 45, (count, 2, 20, 2)), random.uniform(0, 7, (count, 2, 20))

    def rows(self, way, seed=0, clock="tcxo", steps_s=None):
        """`steps_s(time, cell)` is added to the cell's clock."""
        random, rows = np.random.default_rng(seed), []
        wander_ppb = {"tcxo": 0.3, "crystal": 10, "free": 0, "locked": 0}[clock]
        rates = 2e-6 * (clock != "locked") + np.cumsum(random.normal(0, wander_ppb * 1e-9, len(way)))
        clocks_s = random.uniform(0, PERIOD_S) + np.cumsum(rates * np.diff(way[:, 0], prepend=way[0, 0]))
        clocks_s = random.uniform(0, PERIOD_S, len(way)) if clock == "free" else clocks_s
        masts = np.array(self.masts, float)
        for (time_s, *place), clock_s in zip(way, clocks_s, strict=True):
            ranges_m = np.hypot(np.hypot(*(masts - place).T), 30)
            for at in np.flatnonzero(ranges_m < self.reach_m):
                blockage, shadow = np.cos(self._waves[at] @ place + self._phases[at]).sum(axis=1) / np.sqrt(10)
                delay_m = self.late_m * max(blockage + 0.4, 0) + random.normal(0, 2)
                toa_s = (ranges_m[at] + delay_m) / C + self.rtds_s[at] + self.drifts_ppb[at] * 1e-9 * time_s + clock_s
                toa_s += steps_s(time_s, at) if steps_s else 0
                snr_db = 80 - 28 * np.log10(ranges_m[at]) - 0.1 * delay_m + 5 * shadow + random.normal(0, 2)
                if snr_db > -5:
                    rows.append((time_s, self.names[at], toa_s % PERIOD_S, snr_db))
        return rows


def hopping(town, way, carriers, cycle_s=4.0, **options):
    """The rows of a receiver that visits each carrier in turn. Cell k is on carrier k modulo their number."""
    times_s = np.arange(way[0, 0], way[-1, 0], cycle_s / carriers).round(3)
    rows = town.rows(
        np.column_stack([times_s, *(np.interp(times_s, way[:, 0], axis) for axis in way.T[1:])]), **options
    )
    visits = {time_s: visit % carriers for visit, time_s in enumerate(times_s)}
    return [row for row in rows if visits[row[0]] == town.names.index(row[1]) % carriers]


def write_arrivals(path, rows):
    lines = (f"{time_s:.3f},{name},{toa_s:.11f},{snr_db:.1f}\n" for time_s, name, toa_s, snr_db in rows)
    path.write_text("time_s,station,toa_s,snr_db\n" + "".join(lines))
    return path


def write_way(path, way):
    path.write_text("time_s,x_m,y_m\n" + "".join(f"{t:.3f},{x:.2f},{y:.2f}\n" for t, x, y in way))
    return path


def track_errors(reports, way, after_s=10):
    """Metres from the truth, and whether the 95 % ellipse holds it."""
    errors_m, inside = [], []
    for report in reports:
        if report.time_s >= way[0, 0] + after_s:
            truth = [np.interp(report.time_s, way[:, 0], way[:, axis]) for axis in (1, 2)]
            miss = np.subtract((report.track.x_m, report.track.y_m), truth) if report.track else np.full(2, 1e9)
            errors_m.append(np.hypot(*miss))
            inside.append(bool(report.track) and miss @ np.linalg.solve(report.track.covariance_m2, miss) < 5.991)
    return np.array(errors_m), np.array(inside)
