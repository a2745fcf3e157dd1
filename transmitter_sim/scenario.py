"""Scenarios: what a TOML file may say, checked."""

import math
import os
import re
import tomllib
from collections.abc import Iterable
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from receiver.air import air_interface
from receiver.air.correlator import Band
from receiver.errors import InputError
from receiver.network.stations import Network, Station
from receiver.support import limits
from receiver.support.text import Text, read_text
from receiver.support.units import parse_hz

Metres = Annotated[float, Meta(ge=-1e6, le=1e6)]
Speed = Annotated[float, Meta(ge=-1e3, le=1e3)]
Share = Annotated[float, Meta(ge=0, le=1)]
Decibels = Annotated[float, Meta(ge=-200, le=200)]
Seconds = Annotated[float, Meta(ge=0, le=1e6)]
Ppm = Annotated[float, Meta(ge=-100, le=100)]

# The paper's table 1: the median delay of an echo at 1 km.
ENVIRONMENTS_S = {"bad_urban": 1.0e-6, "urban": 0.4e-6, "suburban": 0.3e-6, "rural": 0.1e-6}
_MAX_FILE_BYTES = 2**20
_MAX_BASES = 8


class _Section(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class Mast(_Section, frozen=True, kw_only=True):
    id: Annotated[str, Meta(min_length=1, max_length=200)]
    x_m: Metres
    y_m: Metres
    code: Annotated[int, Meta(ge=0)]
    z_m: Metres = 0.0
    rtd_s: Annotated[float, Meta(ge=-1, le=1)] = 0.0
    rtd_drift_ppb: Annotated[float, Meta(ge=-1000, le=1000)] = 0.0
    on_air: bool = True


class Mobile(_Section, frozen=True, kw_only=True):
    x_m: Metres = 0.0
    y_m: Metres = 0.0
    vx_m_s: Speed = 0.0
    vy_m_s: Speed = 0.0
    waypoints: tuple[tuple[Seconds, Metres, Metres], ...] = ()
    turn_s: Seconds = 0.0
    repeat: bool = False


class Channel(_Section, frozen=True, kw_only=True):
    snr_db: Decibels = 10.0
    environment: Literal["bad_urban", "urban", "suburban", "rural"] = "urban"
    amplitudes: Annotated[tuple[Annotated[float, Meta(gt=0, le=1e3)], ...], Meta(min_length=1, max_length=12)] = (
        0.4,
        0.3,
        0.1,
    )
    doppler_hz: Annotated[float, Meta(ge=0, le=1000)] = 100.0
    fading: bool = True
    blocked_share: Share = 0.0
    blocked_s: Seconds = 0.0


class Radio(_Section, frozen=True, kw_only=True):
    sample_rate_hz: Annotated[float, Meta(ge=limits.MIN_PLAUSIBLE_RATE_HZ, le=limits.MAX_SAMPLE_RATE_HZ)] = 15.36e6
    crystal_ppm: Ppm = 0.0
    filter_order: Annotated[int, Meta(ge=0, le=12)] = 0
    filter_cutoff_hz: Annotated[float, Meta(ge=1e6, le=1e9)] = 2.5e6
    image_db: Decibels | None = None
    dc_db: Decibels | None = None
    bits: Annotated[int, Meta(ge=2, le=32)] | None = None
    junk_samples: Annotated[int, Meta(ge=0, le=10_000)] = 0


class Reference(_Section, frozen=True, kw_only=True):
    x_m: Metres
    y_m: Metres
    crystal_ppm: Ppm = 0.0
    start_s: Seconds = 0.0
    stamp_error_s: Annotated[float, Meta(ge=-1e3, le=1e3)] = 0.0


class Scenario(_Section, frozen=True, kw_only=True):
    stations: Annotated[tuple[Mast, ...], Meta(min_length=1, max_length=limits.MAX_STATIONS_IN_USE)]
    name: str = ""
    description: str = ""
    signal: str = "gold127"
    seed: Annotated[int, Meta(ge=0)] = 1
    carrier_hz: Annotated[float, Meta(ge=1e8, le=1e10)] = 2e9
    frame_s: Annotated[float, Meta(ge=limits.MIN_FRAME_S, le=limits.MAX_FRAME_S)] = 1.0
    burst_s: Annotated[float, Meta(ge=1e-4, le=1e6)] | None = None
    load: Share = 1.0
    assist_rtds: bool = True
    station_count: Annotated[int, Meta(ge=1, le=limits.MAX_STATIONS_IN_USE)] | None = None
    mobile: Mobile = Mobile()
    channel: Channel = Channel()
    radio: Radio = Radio()
    reference: Reference | None = None

    def network(self) -> Network:
        """What a receiver is told."""
        stations = (
            Station(m.id, m.x_m, m.y_m, m.z_m, m.code, m.rtd_s, rtd_drift_ppb=m.rtd_drift_ppb)
            if self.assist_rtds
            else Station(m.id, m.x_m, m.y_m, m.z_m, m.code)
            for m in self.stations
        )
        return Network(tuple(stations), has_heights=any(mast.z_m for mast in self.stations))


_SETTING_KEYS = {
    **{field: f"channel.{field}" for field in Channel.__struct_fields__},
    **{field: f"radio.{field}" for field in Radio.__struct_fields__},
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
    values["name"] = Path(name).stem
    try:
        scenario = msgspec.convert(values, Scenario, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(f"scenario {name}: {_explain(str(error), values)}") from error
    scenario = _with_station_count(scenario)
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
    if isinstance(value, str) and key in ("signal", "environment"):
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
        rtd_s = 0.0 if signal.synchronised else round(0.618034 * number % 1 * signal.period_s, 9)
        x_m, y_m = round(radius_m * math.cos(angle)), round(radius_m * math.sin(angle))
        masts.append(Mast(id=f"BS{number + 1}", x_m=float(x_m), y_m=float(y_m), code=next(free), rtd_s=rtd_s))
    return msgspec.structs.replace(scenario, stations=tuple(masts[:count]))


def _check(scenario: Scenario, name: str) -> None:
    signal = air_interface(scenario.signal)
    try:
        signal.check_band(Band(scenario.radio.sample_rate_hz))
    except InputError as error:
        raise InputError(f"scenario {name}: radio.sample_rate_hz: {error}") from error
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
