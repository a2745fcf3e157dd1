"""Flags that several commands share."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

import receiver
from receiver.air import SIGNALS
from receiver.errors import InputError
from receiver.options import Declaration, Place
from receiver.support.arguments import spelt_out
from receiver.support.units import parse_hz

_Command = TypeVar("_Command", bound=Callable[..., None])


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


def flag(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


def _as_flag(option: Declaration) -> Declaration:
    """With its type in the form that Typer reads. A place is typed as text."""
    in_hertz = option.metavar == "HZ"
    about = typer.Option(
        option.flag,
        metavar=option.metavar or None,
        help=option.help,
        parser=_hertz if in_hertz else None,
        show_default=not in_hertz,
    )
    return replace(option, kind=Annotated[str | None if option.kind == Place | None else option.kind, about])


def with_flags(options: Iterable[Declaration]) -> Callable[[_Command], _Command]:
    """Gives a command these options' flags, whose values reach it in its `**options`."""

    def add(command: _Command) -> _Command:
        vars(command)["__signature__"] = spelt_out(command, map(_as_flag, options))
        return command

    return add


SourceName = Annotated[
    str,
    typer.Argument(
        metavar="SOURCE",
        help="A recording, rtlsdr:[INDEX], rtl_tcp://HOST:PORT, soapy:ARGS, a ZeroMQ endpoint, or - for a pipe.",
    ),
]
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
