"""Scenarios: what a TOML file may say, checked."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from receiver.network.stations import Network, Station
from receiver.support import limits

Metres = Annotated[float, Meta(ge=-1e6, le=1e6)]
Speed = Annotated[float, Meta(ge=-1e3, le=1e3)]
Share = Annotated[float, Meta(ge=0, le=1)]
Decibels = Annotated[float, Meta(ge=-200, le=200)]
Seconds = Annotated[float, Meta(ge=0, le=1e6)]
Ppm = Annotated[float, Meta(ge=-150, le=150)]
Wander = Annotated[float, Meta(ge=0, le=100)]  # a clock's change of rate in each second

# The paper's table 1: the median delay of an echo at 1 km.
ENVIRONMENTS_S = {"bad_urban": 1.0e-6, "urban": 0.4e-6, "suburban": 0.3e-6, "rural": 0.1e-6}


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
    azimuth_deg: Annotated[float, Meta(ge=-360, le=360)] | None = None  # of a sector, clockwise from north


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
    doppler_from_speed: bool = False
    taps: Literal["epa", "eva", "etu", "tu", "ra", "ht", "tdl_a", "tdl_c", "tdl_d"] | None = None
    delay_spread_s: Annotated[float, Meta(ge=0, le=2e-6)] = 300e-9  # of the TDL models
    paths: str | None = None  # a path table, in place of all the above
    power_dbm: Decibels = 43.0  # these two set a path table's SNR
    noise_figure_db: Decibels = 7.0
    filter_error_db: Annotated[float, Meta(ge=-200, le=-6)] | None = None  # each station's own ripple
    wander_ppb: Wander = 0.0


class Radio(_Section, frozen=True, kw_only=True):
    sample_rate_hz: Annotated[float, Meta(ge=limits.MIN_PLAUSIBLE_RATE_HZ, le=limits.MAX_SAMPLE_RATE_HZ)] = 15.36e6
    crystal_ppm: Ppm = 0.0
    filter_order: Annotated[int, Meta(ge=0, le=12)] = 0
    filter_cutoff_hz: Annotated[float, Meta(ge=1e5, le=1e9)] = 2.5e6
    image_db: Decibels | None = None
    dc_db: Decibels | None = None
    bits: Annotated[int, Meta(ge=2, le=32)] | None = None
    junk_samples: Annotated[int, Meta(ge=0, le=10_000)] = 0
    wander_ppb: Wander = 0.0


class Lte(_Section, frozen=True, kw_only=True):
    bandwidth_rb: Literal[6, 15, 25, 50, 75, 100] = 50
    ports: Literal[1, 2, 4] = 2
    duplex: Literal["fdd", "tdd"] = "fdd"
    tdd_configuration: Annotated[int, Meta(ge=0, le=6)] = 2
    extended_prefix: bool = False
    mbsfn_subframes: tuple[Literal[1, 2, 3, 6, 7, 8], ...] = ()
    grant: Literal["1a", "1a_distributed", "1c"] = "1a"
    mcc: Annotated[str, Meta(pattern=r"^[0-9]{3}$")] = "001"
    mnc: Annotated[str, Meta(pattern=r"^[0-9]{2,3}$")] = "01"
    tac: Annotated[int, Meta(ge=0, lt=2**16)] = 1


class Reference(_Section, frozen=True, kw_only=True):
    x_m: Metres
    y_m: Metres
    crystal_ppm: Ppm = 0.0
    start_s: Seconds = 0.0
    stamp_error_s: Annotated[float, Meta(ge=-1e3, le=1e3)] = 0.0


class Gnss(_Section, frozen=True, kw_only=True):
    sigma_m: Annotated[float, Meta(ge=0, le=1e3)] = 1.5  # on each axis
    outlier_share: Share = 0.01
    outages_s: tuple[tuple[Seconds, Seconds], ...] = ()  # from, to
    offset_s: Annotated[float, Meta(ge=-1e6, le=1e6)] = 0.0  # by which the log's time is ahead
    origin_lat: Annotated[float, Meta(ge=-89, le=89)] = 48.8738
    origin_lon: Annotated[float, Meta(ge=-180, le=180)] = 2.295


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
    sectors: Annotated[int, Meta(ge=1, le=3)] = 1
    diversity: bool = False  # W-CDMA's second antenna
    lte: Lte = Lte()
    mobile: Mobile = Mobile()
    channel: Channel = Channel()
    radio: Radio = Radio()
    reference: Reference | None = None
    gnss: Gnss = Gnss()

    def sites(self) -> list[int]:
        """For each station, the number of the first one on its mast. Only sectors share a mast."""
        places = [(m.x_m, m.y_m) if m.azimuth_deg is not None else at for at, m in enumerate(self.stations)]
        return [places.index(place) for place in places]

    def network(self) -> Network:
        """What a receiver is told."""
        stations = (
            Station(m.id, m.x_m, m.y_m, m.z_m, m.code, m.rtd_s, rtd_drift_ppb=m.rtd_drift_ppb)
            if self.assist_rtds
            else Station(m.id, m.x_m, m.y_m, m.z_m, m.code)
            for m in self.stations
        )
        return Network(tuple(stations), has_heights=any(mast.z_m for mast in self.stations))
