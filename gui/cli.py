"""The `eotd-gui` command."""

import os
import sys
from pathlib import Path
from typing import Annotated, Unpack

import typer

from receiver.cli import options as opt
from receiver.errors import InputError
from receiver.iq.options import SourceOptions
from receiver.options import LIST, SOURCE, SourceAndListKeywords
from receiver.settings import Settings
from receiver.support import endpoints

app = opt.new_app("Plot the receiver's correlation peaks, fixes and tracks, live.", commands=False)


@app.command()
@opt.with_flags(option for option in SOURCE + LIST if option.only_for != "export")
def main(
    target: Annotated[
        str | None,
        typer.Argument(metavar="CAPTURE | RADIO | REPORTS_ENDPOINT", help=f"By default {endpoints.REPORTS}."),
    ] = None,
    demo: Annotated[bool, opt.flag("--demo", "Start a transmitter and a receiver too.")] = False,
    scenario: Annotated[str | None, typer.Option(metavar="NAME", help="For --demo; by default paper.")] = None,
    screenshot: Annotated[Path | None, typer.Option(metavar="FILE.png", help="Save a picture and close.")] = None,
    after: Annotated[float, typer.Option(metavar="S", callback=opt.not_negative, help="When to take it.")] = 5.0,
    size: Annotated[str | None, typer.Option(metavar="WxH", help="The window's, in pixels.")] = None,
    truth: Annotated[str | None, typer.Option(metavar="ENDPOINT", help="The simulator's, if not the default.")] = None,
    stations: opt.Stations = None,
    signal: opt.Signal = None,
    method: opt.Method = "joint",
    frame: opt.Frame = 1.0,
    force: opt.Force = False,
    version: opt.Version = False,
    survey: opt.Survey = None,
    gnss: Annotated[str | None, typer.Option(metavar="LOG", help="A GNSS log to draw beside the track.")] = None,
    streets: Annotated[
        str | None, typer.Option(metavar="TILES", help="A street map: an MBTiles file, or an address with {z}/{x}/{y}.")
    ] = None,
    **options: Unpack[SourceAndListKeywords],
) -> None:
    """Plot the receiver's correlation peaks, fixes and tracks, live.

    The flags that eotd-rx has too are for a receiver that the window starts itself.
    """
    from gui.display import obstacle
    from gui.launch import GnssChoice, Launch, check_launch
    from receiver.network.station_list import ListOptions

    launch = Launch(
        (scenario or "paper") if demo or scenario else None,
        None if target is None or endpoints.is_endless(target) else Path(target),
        stations,
        Settings(signal=signal, method=method, frame_s=frame),
        SourceOptions.among(options),
        target if target and endpoints.is_radio(target) else None,
        ListOptions.among(options),
        survey,
        GnssChoice(gnss) if gnss else None,
    )
    if launch.scenario and target:
        raise InputError(f"give either --demo or {target!r}, not both")
    # The released command took a gain with a scenario or an endpoint, and ignored it.
    for_radios = launch.source.stated(item for item in SOURCE if item.only_for == "radio" and item.keyword != "gain_db")
    if for_radios and not launch.radio:
        raise InputError(f"{for_radios[0].flag} is for radios: name one, such as rtlsdr:")
    width, _, height = (size or "1x1").lower().partition("x")
    if size and not all(side.isdecimal() and 200 <= int(side) <= 10_000 for side in (width, height)):
        raise InputError(f"--size {size!r} is not WxH in pixels, such as 1366x768")
    if screenshot:
        from receiver.support.storage import check_writable

        if screenshot.suffix.lower() != ".png":
            raise InputError(f"--screenshot {screenshot} must end in .png")
        check_writable([screenshot], force)
        if sys.platform == "linux" and not os.environ.get("DISPLAY"):
            os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    check_launch(launch, can_ask=screenshot is None)
    if cause := obstacle():
        raise OSError(f"cannot open a window: {cause}")
    from gui.application import show_window
    from gui.streets.sources import open_tiles

    reports = target if target and endpoints.is_endpoint(target) else endpoints.REPORTS
    show_window(
        launch,
        reports,
        truth,
        (int(width), int(height)) if size else None,
        screenshot,
        after,
        open_tiles(streets) if streets else None,
    )
