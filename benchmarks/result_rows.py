"""The accuracy tables of docs/results.md: what each row runs, and what each column shows."""
# ruff: noqa: E501 - one row of a table is one line

import math
import shlex
import statistics
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from tests.helpers import MASTS
from transmitter_sim.evaluation.plan import Case, Extras, plan_cases
from transmitter_sim.evaluation.summary import Summary, summarise
from transmitter_sim.evaluation.trial import ScoredFrame


@dataclass(frozen=True)
class Row:
    """The fields after `label` are arguments of `eotd-tx evaluate`. In them, $D is the data's folder."""

    name: str
    label: str
    subject: str
    changes: tuple[str, ...] = ()
    runs: int = 4
    duration_s: float = 60
    method: str = "joint"
    extras: Extras = Extras()  # noqa: RUF009 - it is frozen
    blank: tuple[str, ...] = ()  # the headings of columns that say nothing here
    shown: str | None = None  # in place of arguments too long to print

    def case(self, data: Path, cache: Path | None) -> Case:
        def placed(text):
            return text and text.replace("$D", data.as_posix())

        extras = replace(
            self.extras, survey=placed(self.extras.survey), stations=placed(self.extras.stations), cache=cache
        )
        changes = list(map(placed, self.changes))
        return plan_cases([placed(self.subject)], [self.method], None, changes, self.runs, self.duration_s, extras)[0]

    def arguments(self) -> str:
        """Of a scenario with no extras."""
        words = [self.subject, *["--runs", str(self.runs)] * (self.runs != 4)]
        words += ["--duration", f"{self.duration_s:g}"] * (self.duration_s != 60)
        return (
            self.shown or f"`{shlex.join([*words, *(word for change in self.changes for word in ('--set', change))])}`"
        )


@dataclass(frozen=True)
class Result:
    row: Row
    runs: list[list[ScoredFrame]]
    summary: Summary

    @classmethod
    def of(cls, row: Row, runs: list[list[ScoredFrame]]) -> "Result":
        return cls(row, runs, summarise(runs))


@dataclass(frozen=True)
class Table:
    name: str
    first_heading: str
    columns: dict[str, Callable[[Result], str]]
    rows: list[Row]


def metres(value_m: float) -> str:
    return "no fix" if math.isinf(value_m) else f"{value_m:.{2 if value_m < 10 else 1 if value_m < 100 else 0}f}"


def pair(values_m: tuple[float, ...] | None) -> str:
    """At 67 and 95 %."""
    if values_m is None:
        return ""
    return "no fix" if math.isinf(values_m[1]) else " / ".join(map(metres, values_m[1:]))


def percent(share: float | None) -> str:
    return "" if share is None else f"{100 * share:.0f} %"


def masts(result: Result) -> str:
    if not (misses := [miss for frames in result.runs for miss in frames[0].mast_misses]):
        return ""
    return f"{statistics.median(m for m, _ in misses):.0f} m, {sum(inside for _, inside in misses)} of {len(misses)}"


SEEDS = {"seeds": lambda r: str(len(r.runs))}
FRAMES = {"frames": lambda r: f"{r.summary.frames:,}"}
FIX_SHARE = {"frames with a fix": lambda r: percent(r.summary.fix_share)}
FIX = {"fix": lambda r: pair(r.summary.fix_m) if r.summary.fix_share else "none"}
BOUND = {"Cramer-Rao bound": lambda r: pair(r.summary.bound_m)}
TRACK = {"live track": lambda r: pair(r.summary.track_m)}
SMOOTHED = {"smoothed track": lambda r: pair(r.summary.smoothed_m)}
FIX_ELLIPSE = {"in the fix's 95 % ellipse": lambda r: percent(r.summary.ellipse_share)}
TRACK_ELLIPSE = {"in the live track's 95 % ellipse": lambda r: percent(r.summary.track_ellipse_share)}
NO_TRACK = (*TRACK, *TRACK_ELLIPSE)

LTE = ("signal=lte", "load=0.5")
RTL, WIDE = (*LTE, "radio.sample_rate_hz=1.92e6"), (*LTE, "radio.sample_rate_hz=15.36e6")
FIVE = (*LTE, "bandwidth_rb=25", "burst_s=0.04")
MUNICH_1, MUNICH_2, PARIS_2 = "paths=$D/city/munich_1", "paths=$D/city/munich_2", "paths=paris_2"
AFTER_MUNICH, AFTER_PARIS = Extras(survey="$D/city/munich_1"), Extras(survey="paris_1")
OUTAGE = (MUNICH_1, "assist_rtds=false", "gnss.outages_s=[[120,240]]")
TWO_ON_AIR = ",".join(
    f"{{id='BS{n}',x={x},y={y},code={n},on_air={str(n < 3).lower()}}}" for n, (x, y) in enumerate(MASTS, 1)
)
NOTHING = (*BOUND, *NO_TRACK)


def measured(name: str, what: str = "", **more) -> Row:
    return Row(name, f"`{name}`{what}", f"$D/measurements/{name}.csv", **more)


def after(first: str, **more) -> Extras:
    return Extras(survey=f"$D/measurements/{first}.csv", **more)


HALL = {"stations": "$D/measurements/ipin_1.stations.csv", "height_m": 1.2, "sparse_truth": True}

# fmt: off
TABLES = [
    Table("surveys", "case", SEEDS | TRACK | TRACK_ELLIPSE | {"masts' median error, and how many are in their ellipses": masts}, [
        Row("munich_survey", "Munich, `umts`", "city", (MUNICH_2,), 2, 220, extras=AFTER_MUNICH),
        Row("munich_survey_5", "Munich, `lte` at 5 MHz, 40 ms a second", "city", (MUNICH_2, *FIVE), 1, 220, extras=AFTER_MUNICH),
        Row("munich_survey_rtl", "Munich, `lte` at 1.92 Msps", "city", (MUNICH_2, *RTL), 1, 220, extras=AFTER_MUNICH),
        Row("paris_survey", "Paris, `umts`", "city", (PARIS_2,), 2, 128, extras=AFTER_PARIS),
        Row("paris_survey_5", "Paris, `lte` at 5 MHz, 40 ms a second", "city", (PARIS_2, *FIVE), 2, 128, extras=AFTER_PARIS),
        Row("paris_survey_rtl", "Paris, `lte` at 1.92 Msps", "city", (PARIS_2, *RTL), 2, 128, extras=AFTER_PARIS),
        Row("outage", "Munich, `umts`, masts listed without RTDs: the 120 s after GNSS stops at 120 s", "city", OUTAGE, 2, 240, extras=Extras(gnss=True)),
        Row("rome", "**measured**: Rome, commercial NB-IoT cells", "$D/measurements/rome_2.csv", extras=after("rome_1", period_s=0.01), blank=(*SEEDS,)),
        Row("ipin_2", "**measured**: 5G in a hall, `ipin_2` after `ipin_1`, masts listed", "$D/measurements/ipin_2.csv", extras=after("ipin_1", **HALL), blank=(*SEEDS,)),
        Row("ipin_1", "**measured**: the same, `ipin_1` after `ipin_2`", "$D/measurements/ipin_1.csv", extras=after("ipin_2", **HALL), blank=(*SEEDS,)),
    ]),
    Table("cities", "case", SEEDS | FIX_SHARE | TRACK | SMOOTHED | TRACK_ELLIPSE, [
        Row("paris", "Paris, `umts`", "city", (), 5, 155),
        Row("paris_wide", "Paris, `lte` at 15.36 Msps", "city", WIDE, 4, 155),
        Row("paris_rtl", "Paris, `lte` at 1.92 Msps", "city", RTL, 3, 155),
        Row("munich", "Munich, `umts`", "city", (MUNICH_1,), 7, 430),
        Row("munich_wide", "Munich, `lte` at 15.36 Msps", "city", (MUNICH_1, *WIDE), 2, 430),
    ]),
    Table("channel", "case", FRAMES | FIX | BOUND | TRACK | FIX_ELLIPSE | TRACK_ELLIPSE | {"arguments": lambda r: r.row.arguments()}, [
        Row("paper", "the paper's scenario", "paper", (), 8),
        Row("unbroken", "unbroken", "paper", ("burst_s=1",), 1),
        Row("weak", "SNR -10 dB", "paper", ("snr_db=-10",), 8),
        Row("bad_urban", "bad urban", "bad_urban"),
        Row("suburban", "suburban", "suburban"),
        Row("rural", "rural", "rural"),
        Row("no_fading", "no fading", "paper", ("fading=false",), 16),
        Row("slow_crystal", "poor radio, -25 ppm", "cheap_radio", ("crystal_ppm=-25",)),
        Row("fast_crystal", "poor radio, +25 ppm", "cheap_radio", ("crystal_ppm=25",)),
        Row("drive", "drive", "drive", (), 4, 200),
        Row("blocked", "each station blocked in 30 % of frames", "blocked", (), 8, blank=(*BOUND,)),
        Row("blocked_10", "the same, for 10 s at a time", "blocked", ("blocked_s=10",), 8, blank=(*BOUND,)),
        Row("always_blocked", "always blocked", "blocked", ("blocked_share=1",), 8, blank=(*BOUND,)),
        Row("umts", "six loaded W-CDMA cells", "umts"),
        Row("umts_no_fading", "the same with no fading", "umts", ("fading=false",), 8, 15),
        Row("reference", "50 ppb drift, reference receiver", "umts_reference", (), 1, 300, blank=(*BOUND,)),
        Row("lte", "six loaded LTE cells of 10 MHz", "lte", (), 2, 30),
        Row("lte_rtl", "the same through an RTL-SDR", "lte_rtl", (), 2),
        Row("lte_noise", "noise alone, heard as LTE", "lte_rtl", ("burst_s=0.02", "snr_db=-200"), 4, 250, blank=NOTHING),
        Row("noise", "noise alone", "paper", ("snr_db=-200",), 4, 250, blank=NOTHING),
        Row("two_stations", "two of six stations on the air", "paper", (f"stations=[{TWO_ON_AIR}]",), 4, 250, blank=NOTHING,
            shown="`--duration 250`, on `paper` with `on_air = false` for BS3 to BS6"),
    ]),
    Table("near", "distance from BS1", FIX_SHARE | FIX, [
        Row(f"near_{x_m}", f"{x_m} m", "stationary", ("mobile.y_m=0", f"mobile.x_m={x_m}"), 2) for x_m in (20, 50, 100)
    ]),
    Table("recordings", "recording", FRAMES | FIX, [
        Row("recorded_paper", "`gold127/paper`", "$D/gold127/paper.sigmf-meta"),
        Row("recorded_cheap_radio", "`gold127/cheap_radio`", "$D/gold127/cheap_radio.sigmf-meta"),
        Row("recorded_umts", "`umts/simulated`, with `--signal umts`", "$D/umts/simulated.sigmf-meta", extras=Extras(signal="umts")),
    ]),
    Table("paper_method", "case", {"within 125 m": lambda r: percent(r.summary.hit_share), "median fix": lambda r: f"{r.summary.fix_m[0]:.0f} m"} | FIX | TRACK, [
        Row("by_peaks", "the first minute, 480 frames", "paper", (), 8, method="paper"),
    ]),
    Table("arrivals", "set", FRAMES | FIX_SHARE | FIX | TRACK | TRACK_ELLIPSE, [
        measured("berlin_drive", ": GNSS ranges in a street canyon"),
        measured("wifi_office"),
        measured("nr_indoor_0", ": 5G in a room"),
        measured("nr_indoor_1"),
        measured("nr_indoor_4"),
        measured("uwb_hall", ": it jumps between still points, so fixes only", blank=NO_TRACK),
        measured("aircraft", ": ADS-B, many aircraft, so fixes only", blank=NO_TRACK),
    ]),
]
# fmt: on
