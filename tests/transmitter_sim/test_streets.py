"""Path tables, tap models, sectors, filters and clocks, each against its definition."""

import numpy as np
import pytest
from scipy import special

from receiver.air.cdma.pulse import pulse_spectrum
from receiver.errors import InputError
from tests.helpers import C, scored
from transmitter_sim.channel import tap_model
from transmitter_sim.clocks import Clocks
from transmitter_sim.scenario_files import load_scenario
from transmitter_sim.simulation import Simulation
from transmitter_sim.waveforms.umts import cell_chips

PATHS = [(1.0e-6, -100.0, 0.5, 40.0, 90), (2.3e-6, -106.0, -1.0, -25.0, 200)]


@pytest.fixture
def table(tmp_path):
    (tmp_path / "t.masts.csv").write_text("id,x_m,y_m,z_m\nA,0,0,1.5\n")
    (tmp_path / "t.route.csv").write_text("time_s,x_m,y_m\n0,300,0\n1,294,0\n2,288,0\n")
    rows = "".join(f"{time_s},A,{','.join(map(str, path))}\n" for time_s in range(3) for path in PATHS)
    (tmp_path / "t.paths.csv").write_text("time_s,station,delay_s,gain_db,phase_rad,doppler_hz,bearing_deg\n" + rows)
    (tmp_path / "s.toml").write_text(
        "signal = 'umts'\nstations = [{id='A',x=9,y=9,code=9,rtd_s=0}]\n[channel]\npaths = 't'\n"
    )
    return tmp_path / "s.toml"


def test_samples_are_the_tables_paths_at_the_stated_snr(table):
    loud, noisy = (
        Simulation(load_scenario(str(table), ["sample_rate_hz=7.68e6", f"noise_figure_db={figure}"]))
        for figure in (-100, 7)
    )
    first, count = round(1.305 * 7.68e6), 4096
    times_s, chips = (first + np.arange(count)) / 7.68e6, cell_chips(1, 9, 1.0, 130)
    frequencies_hz = np.fft.fftfreq(76_800, 1 / 7.68e6)
    shaped = np.tile(np.fft.fft(chips), 2) * pulse_spectrum(frequencies_hz)
    expected = 0
    for delay_s, gain_db, phase_rad, doppler_hz, _ in PATHS:
        wave = np.fft.ifft(shaped * np.exp(-2j * np.pi * frequencies_hz * (delay_s - doppler_hz * 0.305 / 2e9)))
        expected += (
            wave[38_400 : 38_400 + count]
            * 10 ** (gain_db / 20)
            * np.exp(1j * (phase_rad + 2 * np.pi * doppler_hz * (times_s - 1)))
        )
    samples = loud.samples(first, count)
    assert (np.vdot(expected, samples) / np.linalg.norm(expected) / np.linalg.norm(samples)).real > 0.9995
    snr = noisy.rays(first).powers.sum() / (noisy.front_end.noise_power / 2)
    assert 10 * np.log10(snr) == pytest.approx(43 - 100 + 0.97 + 174 - 65.84 - 7, abs=0.05)
    assert loud.truth_m(1.5) == pytest.approx((291, 0))
    assert loud.truth_m(3.0) == pytest.approx((294, 0))  # on its way back


def test_a_bad_table_names_its_fault(table):
    with (table.parent / "t.paths.csv").open("a") as file:
        file.write("1,B,1e-6,-90,0,0,0\n")
    with pytest.raises(InputError, match=r"line 8: station 'B' is not in t\.masts\.csv"):
        load_scenario(str(table))
    with pytest.raises(InputError, match=r"no nowhere\.masts\.csv"):
        load_scenario("city", ["paths=nowhere"])


@pytest.mark.parametrize(
    ("name", "spread_ns"), [("epa", 43), ("eva", 357), ("etu", 991), ("tu", 500), ("tdl_a", 300), ("tdl_c", 300)]
)
def test_tap_models_have_their_published_delay_spreads(name, spread_ns):
    delays_s, shares, _ = tap_model(name, 300e-9)
    assert np.sqrt(shares @ (delays_s - shares @ delays_s) ** 2) * 1e9 == pytest.approx(spread_ns, rel=0.02)
    rays = Simulation(load_scenario("umts", [f"taps={name}"])).rays(0)
    assert rays.delays_s[0] - rays.delays_s[0, 0] == pytest.approx(delays_s, abs=1e-12)


@pytest.mark.parametrize("speed_m_s", [0, 20])
def test_doppler_follows_the_speed(speed_m_s):
    scenario = load_scenario("paper", ["doppler_from_speed=true", f"mobile.vx_m_s={speed_m_s}", "mobile.vy_m_s=0"])
    gains = np.concatenate(
        [Simulation(scenario).propagation.fading(start_s, 0.5e-3, 1000) for start_s in range(4)]
    ).reshape(72, -1)
    lags = np.arange(1, 30)
    measured = [np.mean(gains[:, lag:] * gains[:, :-lag].conj()) / np.mean(np.abs(gains) ** 2) for lag in lags]
    assert measured == pytest.approx(special.j0(2 * np.pi * speed_m_s * 2e9 / C * lags * 0.5e-3), abs=0.04)


def test_sectors_share_a_mast_and_follow_their_pattern():
    scenario = load_scenario("lte", ["sectors=3", "mobile.x_m=0", "mobile.y_m=1000"])
    rays = Simulation(scenario).rays(0)
    assert [(mast.id, mast.code) for mast in scenario.stations[:3]] == [("BS1a", 21), ("BS1b", 22), ("BS1c", 23)]
    assert rays.delays_s[1] == pytest.approx(rays.delays_s[0], abs=1e-15)
    assert 10 * np.log10(rays.powers[:3].sum(axis=1)) == pytest.approx([0, -20, -20], abs=0.01)


def test_a_clock_wanders_as_stated_and_takes_its_carrier_along():
    clocks = Clocks(load_scenario("paper", ["radio.wander_ppb=0.3"]), 0)
    late_s = np.array([clocks.late_s(time_s) for time_s in range(2000)])
    assert np.std(np.diff(late_s[:, 0], 2)) == pytest.approx(0.3e-9, rel=0.06)
    assert np.ptp(late_s, axis=1).max() == 0
    turned = clocks.with_wander(np.ones((6, 1, 2), np.complex64), np.array([700.0, 700.001]))[0, 0]
    assert np.angle(turned[1] / turned[0]) == pytest.approx(
        -2 * np.pi * 2e9 * (late_s[701, 0] - late_s[700, 0]) * 1e-3, abs=1e-3
    )


def test_an_lte_cell_has_unit_power_at_full_load_and_is_quiet_in_the_uplink():
    common = [
        "station_count=1",
        "mobile.x_m=1000",
        "mobile.y_m=0",
        "snr_db=200",
        "fading=false",
        "amplitudes=[1]",
        "ports=1",
    ]
    fdd, tdd = (
        Simulation(load_scenario("lte", [*common, f"duplex={kind}"])).samples(112_370, 153_600) / 0.01
        for kind in ("fdd", "tdd")
    )
    assert np.mean(np.abs(fdd) ** 2) == pytest.approx(1, abs=0.02)
    assert np.mean(np.abs(tdd.reshape(10, -1)[:, 200:-200]) ** 2, axis=1) == pytest.approx(
        [1, 0.72, 0, 1, 1] * 2, abs=0.04
    )


def test_a_track_holds_through_paris():
    result = scored("city", frames=155)
    assert result.track_m[1] < 20  # one seed; docs/results.md has several
    assert result.track_m[2] < 40
    assert result.tracks == 1
    assert result.track_ellipse_share > 0.85
