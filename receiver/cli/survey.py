"""The jobs that look at a source: `scan` and `info`."""

import logging
import math
from contextlib import closing
from dataclasses import asdict

import numpy as np

from receiver.errors import InputError
from receiver.iq.block import IDLE_S, Fact, IqBlock, Source
from receiver.iq.framing import Chunk
from receiver.iq.health import Health, clean, inspect
from receiver.iq.options import SourceOptions
from receiver.iq.recording import Recording
from receiver.iq.sidecars import STATIONS, TRUTH, sidecar
from receiver.iq.sources import open_source
from receiver.output import terminal
from receiver.output.stream_log import StreamLog
from receiver.progress import progress_bar
from receiver.signals import air_interface
from receiver.signals.pulse import CHIP_RATE_HZ
from receiver.signals.umts import UMTS
from receiver.timing.correlator import Band
from receiver.timing.scan import SCAN_S, scan
from receiver.units import format_hz

log = logging.getLogger("eotd")

_PATIENCE_S = 10.0


def _excerpt(source: Source) -> tuple[IqBlock, int]:
    """The first SCAN_S of unbroken samples, or the longest run among the first few, and the stream's first index."""
    runs: list[list[IqBlock]] = []
    silent_s = 0.0
    for block in source.blocks():
        silent_s = silent_s + IDLE_S if block is None else 0.0
        if silent_s > (1.5 if runs else _PATIENCE_S):
            break
        if block is None:
            continue
        if not runs or (block.index, block.epoch) != (runs[-1][-1].end_index, runs[-1][-1].epoch):
            if len(runs) == (2 if source.live else 4):
                break
            runs.append([])
        runs[-1].append(block)
        if block.end_index - runs[-1][0].index >= SCAN_S * block.info.sample_rate_hz:
            break
    if not runs:
        raise InputError(f"no samples came from {source.name} in {_PATIENCE_S:g} s")
    run = max(runs, key=lambda run: run[-1].end_index - run[0].index)
    info = run[0].info
    samples = np.concatenate([block.samples for block in run])[: math.ceil(SCAN_S * info.sample_rate_hz)]
    return IqBlock(clean(samples, info.clip_level, source.counters), run[0].index, info), runs[0][0].index


def _health_facts(health: Health) -> list[Fact]:
    occupied = "no band stands above the noise floor"
    if health.occupied_hz:
        occupied = f"{health.occupied_hz / 1e6:.2f} MHz around {health.occupied_centre_hz / 1e6:+.2f} MHz"
    level = f"{health.level_dbfs:.1f} dBFS" if health.level_dbfs > -250 else "silence"
    values = {
        "level": level,
        "clipping": f"{100 * health.clipped_share:.2f} % of values",
        "occupied bandwidth": occupied,
    }
    return [Fact(name, value, "measured") for name, value in values.items()]


def _advice(health: Health, offset_hz: float) -> str:
    if health.clipped_share > 0.01:
        return "Lower the radio's gain."
    if health.occupied_hz is None:
        return "Check the frequency, the antenna, the gain and --format."
    if abs(health.occupied_centre_hz - offset_hz) > 200e3:
        return f"Try --offset with the carrier's exact place, near {format_hz(round(health.occupied_centre_hz, -5))}."
    if not 0.85 < health.occupied_hz / CHIP_RATE_HZ < 1.3:
        return "One carrier is about 4.2 MHz wide: check --rate, or pick one of several with --offset."
    return "The band looks right: check --rate and --signal, or try --deep."


def scan_job(
    name: str, options: SourceOptions, signal_name: str | None, offset_hz: float, deep: bool, json: bool
) -> None:
    air_interface(signal_name or "umts")
    with closing(open_source(name, options)) as source:
        block, first_index = _excerpt(source)
    signal, info = air_interface(signal_name or block.info.signal or "umts"), block.info
    with progress_bar("trying every code", deep) as progress:
        found = scan(
            Chunk(block.samples, block.index - first_index),
            Band(info.sample_rate_hz, info.centre_hz, offset_hz),
            signal,
            deep,
            progress,
        )
    source.counters.gaps = source.counters.lost_samples = 0  # the excerpt has none
    StreamLog(source).update(last=True)
    if not found.cells:
        health = inspect(block.samples, info)
        seen = "; ".join(f"{fact.name}: {fact.value}" for fact in _health_facts(health))
        length_ms = len(block.samples) / info.sample_rate_hz * 1e3
        log.info("no %s cell in %.3g ms. Saw %s. %s", signal.name, length_ms, seen, _advice(health, offset_hz))
        return
    if found.inverted:
        log.warning("the spectrum is inverted (I and Q swapped); corrected here. Toggle --conjugate to say so")
    if json:
        for cell in found.cells:
            terminal.emit(terminal.json_line(asdict(cell) | {"inverted": found.inverted}))
        return
    rows = [[str(c.code), f"{c.frame_start_samples:.2f}", f"{c.ec_io_db:.1f}", f"{c.cfo_hz:.1f}"] for c in found.cells]
    terminal.emit(terminal.table(["code", "frame start (samples)", "Ec/Io (dB)", "carrier offset (Hz)"], rows))
    more = "; --deep finds weaker ones" if signal is UMTS and not deep else ""
    log.info(
        "%d %s cell(s); the sample clock is %+.1f ppm from theirs%s",
        len(rows),
        signal.name,
        found.clock_error_ppm,
        more,
    )


def info_job(name: str, options: SourceOptions, offset_hz: float, json: bool) -> None:
    with closing(open_source(name, options)) as source:
        block, _ = _excerpt(source)
        facts = source.facts()
    facts += [Fact("carrier offset", format_hz(offset_hz), "--offset")] if offset_hz else []
    facts += [Fact("spectrum", "inverted", "--conjugate")] if options.conjugate else []
    if isinstance(source, Recording):
        beside = {"stations": sidecar(source.path, STATIONS), "truth": sidecar(source.path, TRUTH)}
        facts += [Fact(what, str(path), "beside the recording") for what, path in beside.items() if path.is_file()]
    elif block.info.stations_csv:
        facts.append(Fact("stations", str(block.info.stations_csv.count("\n") - 1), "tag"))
    facts += _health_facts(inspect(block.samples, block.info))
    if source.counters.invalid_samples:
        facts.append(Fact("NaN or junk", f"{source.counters.invalid_samples} sample(s)", "measured"))
    if json:
        terminal.emit("\n".join(terminal.json_line(fact) for fact in facts))
    else:
        terminal.emit(
            terminal.table(["fact", "value", "from"], [[fact.name, fact.value, fact.origin] for fact in facts], 3)
        )
