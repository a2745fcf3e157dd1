"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

import receiver
from receiver.air import SIGNALS
from receiver.errors import InputError
from receiver.support.units import parse_hz


def _print_version(asked: bool) -> None:
    if asked:
        print(f"eotd {receiver.__version__}")
        raise typer.Exit


Version = Annotated[
    bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
]
SIGNAL_NAMES = "|".join(SIGNALS)


def take_version(version: Version = False) -> None:
    pass


def new_app(text: str, commands: bool = True) -> typer.Typer:
    return typer.Typer(
        callback=take_version if commands else None,
        help=text,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )


def _hertz(text: str) -> float:
    try:
        return parse_hz(str(text))
    except InputError as error:
        raise typer.BadParameter(str(error)) from error


def not_negative(value: float | None) -> float | None:
    if value is not None and not 0 <= value < 1e9:
        raise typer.BadParameter(f"{value:g} is not a number from 0")
    return value


def positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < 1e9:
        raise typer.BadParameter(f"{value:g} is not a number above 0")
    return value


def _hertz_option(name: str, text: str) -> Any:
    return typer.Option(name, metavar="HZ", parser=_hertz, help=text, show_default=False)


def flag(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


SourceName = Annotated[
    str,
    typer.Argument(
        metavar="SOURCE",
        help="A recording, rtlsdr:[INDEX], rtl_tcp://HOST:PORT, soapy:ARGS, a ZeroMQ endpoint, or - for a pipe.",
    ),
]
Rate = Annotated[
    float | None, _hertz_option("--rate", "Sample rate, such as 2.4M: a radio's, or in place of a file's own.")
]
Frequency = Annotated[
    float | None, _hertz_option("--freq", "Centre frequency, such as 806M: tunes a radio, or replaces a file's own.")
]
Offset = Annotated[float, _hertz_option("--offset", "Where the carrier lies in the band.")]
Format = Annotated[
    str | None, typer.Option("--format", metavar="TYPE", help="A SigMF datatype: cf32_le, ci16_le, ci8, cu8...")
]
Channel = Annotated[int | None, typer.Option("--channel", metavar="N", help="Of a recording with several, from 0.")]
Gain = Annotated[float | None, typer.Option("--gain", metavar="DB", help="A radio's. By default it follows the level.")]
Antenna = Annotated[str | None, typer.Option("--antenna", metavar="PORT", help="A radio's input, such as LNAW or RX2.")]
BiasTee = Annotated[bool, flag("--bias-tee", "Power an active antenna through its cable.")]
Conjugate = Annotated[bool, flag("--conjugate", "The spectrum is inverted.")]
Duration = Annotated[
    float | None, typer.Option("--duration", metavar="S", callback=positive, help="Stop after this much of the stream.")
]
Start = Annotated[
    float,
    typer.Option(
        "--start", metavar="S", callback=not_negative, help="Skip this much of a recording.", show_default=False
    ),
]
Frame = Annotated[float, typer.Option("--frame", metavar="S", help="Time for one fix.")]
Signal = Annotated[
    str | None,
    typer.Option(
        "--signal", metavar=SIGNAL_NAMES, help="By default what the list or the source says, or what is heard."
    ),
]
Method = Annotated[
    str, typer.Option("--method", metavar="joint|paper", help="First paths fitted together, or the paper's peaks.")
]
PaperStations = Annotated[int, typer.Option("--paper-stations", metavar="N", help="How many the paper's method uses.")]
Height = Annotated[
    float | None, typer.Option("--height", metavar="M", help="The mobile's, on the scale of z_m or alt_m.")
]
Exclude = Annotated[
    list[str] | None, typer.Option("--exclude", metavar="ID", help="Leave a station out of the fix. Repeatable.")
]
Stations = Annotated[
    Path | None, typer.Option("--stations", metavar="FILE", help="A station list or an OpenCellID export.")
]
Encoding = Annotated[
    str | None, typer.Option("--encoding", metavar="NAME", help="The code page of tables that are not Unicode.")
]
Origin = Annotated[
    str | None, typer.Option("--origin", metavar="LAT,LON", help="Where (0, 0) is, for stations in metres.")
]
Near = Annotated[
    str | None, typer.Option("--near", metavar="LAT,LON", help="Take an export's cells around this place.")
]
Radius = Annotated[float, typer.Option("--radius", metavar="M", callback=positive, help="How far from --near.")]
Operator = Annotated[
    str | None, typer.Option("--operator", metavar="MCC-MNC", help="Take an export's cells of this network.")
]
Json = Annotated[bool, flag("--json", "Print one JSON object a line.")]
Track = Annotated[
    Path | None, typer.Option("--track", metavar="FILE", help="Write the smoothed track: .csv, .geojson or .gpx.")
]
Force = Annotated[bool, flag("--force", "Overwrite existing files.")]
Survey = Annotated[Path | None, typer.Option("--survey", metavar="FILE", help="A survey, in place of a station list.")]
Gnss = Annotated[
    str | None, typer.Option("--gnss", metavar="LOG", help="GPX, NMEA, a table of time and place, or gpsd://HOST:PORT.")
]
GnssOffset = Annotated[
    float | None, typer.Option("--gnss-offset", metavar="S", help="Add this to the source's time to give the log's.")
]
Period = Annotated[
    float | None, typer.Option("--period", metavar="S", help="Measured times are known only modulo this.")
]
PLACE = "X,Y in metres, or latitude and longitude."
Reference = Annotated[
    str | None,
    typer.Option("--reference", metavar="SOURCE", help="A second receiver, or its observables, for the RTDs."),
]
ReferenceAt = Annotated[str | None, typer.Option("--reference-at", metavar="X,Y", help=f"Its place: {PLACE}")]
