"""Reading a scenario: its bases, the changes asked for, and the stations that it implies."""

import math
import os
import re
import tomllib
from collections.abc import Iterable
from importlib import resources
from pathlib import Path
from typing import Any

import msgspec

from receiver.air import air_interface
from receiver.air.correlator import Band
from receiver.air.interface import AirInterface
from receiver.errors import InputError
from receiver.support import limits
from receiver.support.text import Text, read_text
from receiver.support.units import parse_hz
from transmitter_sim.scenario import ENVIRONMENTS_S, Channel, Lte, Mast, Radio, Scenario
from transmitter_sim.trace_files import MOBILE_M, find_trace, read_trace

_MAX_FILE_BYTES = 2**20
_MAX_BASES = 8
_SETTING_KEYS = {
    **{field: f"channel.{field}" for field in Channel.__struct_fields__},
    **{field: f"radio.{field}" for field in Radio.__struct_fields__},
    **{field: f"lte.{field}" for field in Lte.__struct_fields__},
    "snr": "channel.snr_db",
    "burst": "burst_s",
}


def built_in_names() -> list[str]:
    files = resources.files("transmitter_sim").joinpath("scenarios").iterdir()
    return sorted(file.name.removesuffix(".toml") for file in files if file.name.endswith(".toml"))


def built_in_text(name: str) -> str:
    if name not in built_in_names():
        raise InputError(f"no built-in scenario {name!r}: choose one of {', '.join(built_in_names())}")
    return resources.files("transmitter_sim").joinpath(f"scenarios/{name}.toml").read_text()


def load_scenario(name: str, settings: Iterable[str] = ()) -> Scenario:
    """A built-in name or a TOML file, with changes such as "channel.snr_db=-10"."""
    values = _read(name, Path(), 0)
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals or not key:
            raise InputError(f"{setting!r} is not KEY=VALUE, such as channel.snr_db=-10")
        try:
            change = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            change = float(text) if re.fullmatch(r"-?(\d+\.|\.\d+)", text) else text
        for part in reversed(_SETTING_KEYS.get(key, key).split(".")):
            change = {part: change}
        values = _overlay(values, _tidy(change))
    values = _with_traced_streets(values) | {"name": Path(name).stem}
    try:
        scenario = msgspec.convert(values, Scenario, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(f"scenario {name}: {_explain(str(error), values)}") from error
    scenario = _with_sectors(_with_station_count(scenario))
    _check(scenario, name)
    return scenario


def _read(name: str, folder: Path, depth: int) -> dict[str, Any]:
    built_in = name.lower().replace("-", "_")
    if built_in in built_in_names():
        text = Text(name, built_in_text(built_in))
    elif os.path.exists(folder / name) or name.endswith(".toml"):  # noqa: PTH110 - Path raises on a long name
        text, folder = read_text(folder / name, _MAX_FILE_BYTES), (folder / name).parent
    else:
        raise InputError(f"no scenario {name!r}: give a TOML file, or one of {', '.join(built_in_names())}")
    try:
        values: dict[str, Any] = _tidy(tomllib.loads(text.content))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        line = re.search(r"line (\d+)", str(error))
        shown = f": {text.content.split(chr(10))[int(line[1]) - 1].strip()[:80]!r}" if line else ""
        raise InputError(f"{text.name} is not valid TOML: {error}{shown}") from error
    channel = values.get("channel")
    if isinstance(channel, dict) and isinstance(channel.get("paths"), str):
        channel["paths"] = str(find_trace(channel["paths"], folder))
    if "base" not in values:
        return values
    if depth == _MAX_BASES:
        raise InputError(f"{text.name}: its chain of bases never ends")
    return _overlay(_read(str(values.pop("base")), folder, depth + 1), values)


_SHORT_KEYS = {"x": "x_m", "y": "y_m", "z": "z_m", "rtd": "rtd_s"}


def _tidy(value: Any, key: str = "") -> Any:
    """Keys and choices in any letter case, and frequencies such as "15.36M"."""
    if isinstance(value, dict):
        keys = (name.strip().lower() for name in value)
        return {_SHORT_KEYS.get(name, name): _tidy(item, name) for name, item in zip(keys, value.values(), strict=True)}
    if isinstance(value, list):
        return [_tidy(item) for item in value]
    if isinstance(value, str) and key in ("signal", "environment", "taps", "duplex", "grant"):
        return re.sub("[ -]", "_", value.strip().lower())
    if isinstance(value, str) and key.endswith("_hz"):
        return parse_hz(value)
    return str(value) if key == "id" and isinstance(value, int) else value


def _overlay(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _overlay(base[key], value) if both_tables else value
    return merged


def _explain(message: str, values: Any) -> str:
    """msgspec's message, with the offending value."""
    cause, _, where = message.partition(" - at `$")
    for step in re.findall(r"\w+", where):
        values = values[int(step)] if isinstance(values, list) else values.get(step)
    shown = "" if isinstance(values, dict) else f" is {str(values)[:60]!r}"
    cause = f"choose one of {', '.join(ENVIRONMENTS_S)}" if where.endswith("environment`") else cause
    return f"{where.strip('.`')}{shown}: {cause}" if where else cause


def _with_station_count(scenario: Scenario) -> Scenario:
    """Keeps the first stations, or adds more on a spiral from 2 km outwards."""
    count, masts = scenario.station_count or len(scenario.stations), list(scenario.stations)
    signal = air_interface(scenario.signal)
    free = (code for code in range(1, signal.code_count) if code not in {mast.code for mast in scenario.stations})
    for number in range(len(masts), count):
        angle, radius_m = 0.6 + 2.39996 * number, 1600 + 60 * number
        rtd_s = _spread_rtd_s(signal, number)
        x_m, y_m = round(radius_m * math.cos(angle)), round(radius_m * math.sin(angle))
        masts.append(Mast(id=f"BS{number + 1}", x_m=float(x_m), y_m=float(y_m), code=next(free), rtd_s=rtd_s))
    return msgspec.structs.replace(scenario, stations=tuple(masts[:count]))


def _with_traced_streets(values: dict[str, Any]) -> dict[str, Any]:
    """A path table brings its own route and masts. Listed stations of the same names lend their codes and clocks."""
    channel = values.get("channel")
    if not isinstance(channel, dict) or not isinstance(channel.get("paths"), str):
        return values
    trace = read_trace(path := find_trace(channel["paths"], Path()))
    listed = values.get("stations")
    listed = {item.get("id"): item for item in listed if isinstance(item, dict)} if isinstance(listed, list) else {}
    signal = air_interface(str(values.get("signal", "gold127")))
    stations = []
    for at, (name, (x_m, y_m, z_m)) in enumerate(trace.masts_m.items()):
        # Codes three apart leave room for sectors, and their remainders differ as a planner's would.
        code = 3 * at + at % 3
        made = {"code": code, "rtd_s": _spread_rtd_s(signal, at + 1)}
        stations.append(made | listed.get(name, {}) | {"id": name, "x_m": x_m, "y_m": y_m, "z_m": z_m - MOBILE_M})
    mobile = {"waypoints": trace.there_and_back().tolist(), "repeat": True}
    return values | {
        "stations": stations,
        "mobile": mobile,
        "channel": channel | {"paths": str(path)},
        "station_count": None,
    }


def _spread_rtd_s(signal: AirInterface, number: int) -> float:
    """By the golden ratio, which keeps any number of them apart."""
    return 0.0 if signal.synchronised else round(0.618034 * number % 1 * signal.period_s, 9)


def _with_sectors(scenario: Scenario) -> Scenario:
    """Each mast becomes cells that face apart, and share its clock and its group of three codes."""
    if scenario.sectors == 1:
        return scenario
    cells = (
        msgspec.structs.replace(
            mast,
            id=f"{mast.id}{'abc'[at]}",
            code=mast.code // 3 * 3 + (mast.code + at) % 3,
            azimuth_deg=((mast.azimuth_deg or 0.0) + 360 * at / scenario.sectors) % 360,
        )
        for mast in scenario.stations
        for at in range(scenario.sectors)
    )
    return msgspec.structs.replace(scenario, stations=tuple(cells))


def _check(scenario: Scenario, name: str) -> None:
    signal = air_interface(scenario.signal)
    try:
        signal.check_band(Band(scenario.radio.sample_rate_hz))
    except InputError as error:
        raise InputError(f"scenario {name}: radio.sample_rate_hz: {error}") from error
    if len(scenario.stations) > limits.MAX_STATIONS_IN_USE:
        raise InputError(
            f"scenario {name}: {len(scenario.stations)} cells are over the limit of {limits.MAX_STATIONS_IN_USE}"
        )
    for at, mast in enumerate(scenario.stations):
        if mast.code >= signal.code_count:
            raise InputError(
                f"scenario {name}: code {mast.code} of {mast.id} is out of range 0 to {signal.code_count - 1}"
            )
        for what, value in (("id", mast.id), ("code", mast.code)):
            if any(getattr(other, what) == value for other in scenario.stations[:at]):
                raise InputError(f"scenario {name}: duplicate station {what} {value!r}")
    times_s = [waypoint[0] for waypoint in scenario.mobile.waypoints]
    if times_s != sorted(set(times_s)):
        raise InputError(f"scenario {name}: the waypoints' times must rise, but are {times_s}")
