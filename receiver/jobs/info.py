"""What a source holds, and where each fact was read."""

from receiver.air.interface import SEARCH_S
from receiver.iq.block import Fact, Source
from receiver.iq.excerpt import excerpt
from receiver.iq.files.recording import Recording
from receiver.iq.files.sidecars import STATIONS, TRUTH, sidecar
from receiver.iq.health import health_facts, inspect
from receiver.iq.options import SourceOptions
from receiver.support.units import format_hz


def describe_source(source: Source, options: SourceOptions) -> list[Fact]:
    block, _ = excerpt(source, SEARCH_S)
    facts = source.facts()
    facts += [Fact("carrier offset", format_hz(options.offset_hz), "--offset")] if options.offset_hz else []
    facts += [Fact("spectrum", "inverted", "--conjugate")] if options.conjugate else []
    if isinstance(source, Recording):
        beside = {"stations": sidecar(source.path, STATIONS), "truth": sidecar(source.path, TRUTH)}
        facts += [Fact(what, str(path), "beside the recording") for what, path in beside.items() if path.is_file()]
    elif block.info.stations_csv:
        facts.append(Fact("stations", str(block.info.stations_csv.count("\n") - 1), "tag"))
    facts += health_facts(inspect(block.samples, block.info))
    if source.counters.invalid_samples:
        facts.append(Fact("NaN or junk", f"{source.counters.invalid_samples} sample(s)", "measured"))
    return facts
