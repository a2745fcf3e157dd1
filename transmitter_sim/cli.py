"""The `eotd-tx` command. Its jobs are imported only when run, which keeps --help quick."""

from contextlib import closing
from pathlib import Path
from typing import Annotated, Unpack

import typer

from receiver.cli import options as opt
from receiver.errors import InputError
from receiver.iq.options import SourceOptions
from receiver.options import SOURCE, SourceKeywords
from receiver.support import endpoints

app = opt.new_app("Simulate a cellular network, replay recordings, and evaluate the receiver against the truth.")

Burst = Annotated[
    float | None, typer.Option(metavar="S", callback=opt.positive, help="Send only the first S seconds of each frame.")
]
Seed = Annotated[int | None, typer.Option(metavar="N", min=0, help="In place of the scenario's.")]
Speed = Annotated[
    float,
    typer.Option(metavar="X", callback=opt.not_negative, help="Times real time; 0 is as fast as the reader takes it."),
]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change the scenario, as in channel.snr_db=0. Repeatable."),
]
TruthTo = Annotated[
    str | None, typer.Option("--truth", metavar="ENDPOINT", help=f"For the window. By default {endpoints.TRUTH}.")
]


def _changes(changes: list[str] | None, **flags: float | None) -> list[str]:
    return [*(changes or ()), *(f"{key}={value!r}" for key, value in flags.items() if value is not None)]


@app.command()
def run(
    scenario: Annotated[str, typer.Argument(metavar="SCENARIO", help="A built-in name or a TOML file.")] = "paper",
    to: Annotated[str, typer.Option(metavar="ENDPOINT|NAME.sigmf-meta", help="Publish or record.")] = endpoints.SAMPLES,
    duration: opt.Duration = None,
    burst: Burst = None,
    seed: Seed = None,
    speed: Speed = 1.0,
    changes: Changes = None,
    datatype: Annotated[
        str, typer.Option("--format", metavar="TYPE", help="Of a recording: cf32_le, ci16_le, ci8...")
    ] = "cf32_le",
    reference_to: Annotated[
        str | None, typer.Option(metavar="ENDPOINT|NAME.sigmf-meta", help="The reference receiver's stream.")
    ] = None,
    truth: TruthTo = None,
    wait: Annotated[bool, opt.flag("--wait", "Wait for a reader, and drop nothing.")] = False,
    force: opt.Force = False,
    gnss_to: Annotated[Path | None, typer.Option(metavar="LOG", help="Write a GNSS log: .gpx, .nmea or .csv.")] = None,
) -> None:
    """Send a scenario's samples to a socket or a SigMF recording."""
    from receiver.iq.datatypes import datatype as parse_datatype
    from transmitter_sim.scenario_files import load_scenario
    from transmitter_sim.simulation import Simulation
    from transmitter_sim.transmit import SendOptions, run_scenario

    kind = parse_datatype(datatype)
    if reference_to == to:
        raise InputError(f"--to and --reference-to are both {to}")
    if kind.name != "cf32_le" and endpoints.is_endpoint(to):
        raise InputError(f"--format {datatype} is for recordings: a socket carries cf32_le")
    chosen = load_scenario(scenario, _changes(changes, burst_s=burst, seed=seed))
    if kind.kind != "f" and chosen.radio.bits is None:  # a radio with these bits sets its gain to suit them
        chosen = load_scenario(scenario, _changes(changes, burst_s=burst, seed=seed, **{"radio.bits": kind.bits}))
    streams = [(Simulation(chosen), to)] + (
        [(Simulation(chosen, at_reference=True), reference_to)] if reference_to else []
    )
    run_scenario(streams, SendOptions(duration, speed, wait, truth, datatype, force, gnss_to))


@app.command()
@opt.with_flags(option for option in SOURCE if option.only_for != "radio" and option.keyword != "offset_hz")
def replay(
    capture: Annotated[Path, typer.Argument(metavar="CAPTURE", help="A recording of any format.")],
    to: Annotated[str, typer.Option(metavar="ENDPOINT", help="Where to publish.")] = endpoints.SAMPLES,
    speed: Speed = 1.0,
    loop: Annotated[bool, opt.flag("--loop", "Start again at the end.")] = False,
    signal: Annotated[
        str | None, typer.Option(metavar=opt.SIGNAL_NAMES, help="Tell the receiver, if the recording does not.")
    ] = None,
    truth: TruthTo = None,
    **options: Unpack[SourceKeywords],
) -> None:
    """Send a recording to a socket, once a reader has connected."""
    from receiver.air import air_interface
    from receiver.iq.files.recording import Recording
    from transmitter_sim import transmit

    name = air_interface(signal).name if signal else None
    with closing(Recording(capture, SourceOptions(**options))) as recording:
        transmit.replay(recording, to, name, loop, transmit.SendOptions(speed=speed, truth=truth))


@app.command()
def evaluate(
    subjects: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="SCENARIO", help="Scenarios, or recordings or measurements with stations and truth beside them."
        ),
    ] = None,
    runs: Annotated[int, typer.Option(metavar="N", min=1, max=100_000, help="Seeds for each case.")] = 4,
    duration: Annotated[float, typer.Option(metavar="S", callback=opt.positive, help="Of each run.")] = 60.0,
    burst: Annotated[
        float | None,
        typer.Option(metavar="S", callback=opt.positive, help="Samples a frame. By default the scenario's, or 0.02."),
    ] = None,
    methods: Annotated[
        list[str] | None, typer.Option("--method", metavar="joint|paper", help="Repeatable. By default both.")
    ] = None,
    sweep: Annotated[
        str | None,
        typer.Option(metavar="KEY=A,B,...", help="Such as snr_db=-10,0,10, burst_s=... or station_count=..."),
    ] = None,
    changes: Changes = None,
    seed: Annotated[int | None, typer.Option(metavar="N", min=0, help="The first; by default the scenario's.")] = None,
    signal: Annotated[str | None, typer.Option(metavar=opt.SIGNAL_NAMES, help="Of recordings that do not say.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the table, CSV files and plots here.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A dask.distributed scheduler.")] = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=1024, help="Local processes; by default one a core.")
    ] = None,
    force: opt.Force = False,
    survey: Annotated[
        str | None,
        typer.Option(metavar="FIRST", help="Survey this path table, scenario or file first, and use no station list."),
    ] = None,
    gnss: Annotated[bool, opt.flag("--gnss", "Run with the scenario's GNSS, and score its outages.")] = False,
    period: opt.Period = None,
    stations: Annotated[
        str | None, typer.Option(metavar="FILE", help="A file's list, or its survey's, if not the one beside it.")
    ] = None,
    height: opt.Height = None,
    sparse_truth: Annotated[bool, opt.flag("--sparse-truth", "Score a file only at its truth's own times.")] = False,
    cache: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep each run's observables here, and use those kept.")
    ] = None,
) -> None:
    """Score the receiver against the truth, over seeded runs."""
    from transmitter_sim.evaluation.job import evaluate_job
    from transmitter_sim.evaluation.plan import Extras, plan_cases

    cases = plan_cases(
        subjects or ["paper"],
        methods or (["joint"] if survey or gnss else ["joint", "paper"]),
        sweep,
        _changes(changes, burst_s=burst, seed=seed),
        runs,
        duration,
        Extras(signal, period, survey, gnss, stations, height, sparse_truth, cache),
    )
    evaluate_job(cases, out, scheduler, jobs, force)


@app.command()
def scenarios(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="Print this one's file.")] = None,
) -> None:
    """List the built-in scenarios, or print one to copy and edit."""
    from receiver.output import terminal
    from transmitter_sim.scenario_files import built_in_names, built_in_text, load_scenario

    rows = [[item, load_scenario(item).description] for item in built_in_names()]
    terminal.emit(built_in_text(name).rstrip() if name else terminal.table(["scenario", "what"], rows, 2))


@app.command()
def demo(
    duration: Annotated[float, typer.Option(metavar="S", callback=opt.positive, help="Of the run.")] = 12.0,
) -> None:
    """Run a live demonstration in this terminal, and give its error."""
    from transmitter_sim.demo import run_demo

    raise typer.Exit(run_demo(duration))
