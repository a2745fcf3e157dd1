"""The simulator against theory."""

import numpy as np
import pytest
from scipy import signal, special, stats
from scipy.linalg import hadamard

from receiver.air.gold127.symbols import GOLD127
from receiver.air.umts import symbols as umts
from tests.helpers import C, read_rows, tx
from transmitter_sim.channel import hata_loss_db
from transmitter_sim.motion import position_m
from transmitter_sim.radio import FIXED_GAIN
from transmitter_sim.scenario_files import built_in_names, built_in_text, load_scenario
from transmitter_sim.simulation import Simulation
from transmitter_sim.waveforms.umts import cell_chips

STEADY = ["station_count=1", "channel.fading=false", "channel.amplitudes=[1]", "mobile.y_m=0"]


def simulate(name, *changes):
    return Simulation(load_scenario(name, changes))


def power_db(samples):
    return 10 * np.log10(np.mean(np.abs(samples / FIXED_GAIN) ** 2))


def pulse(chips):
    """The root-raised-cosine pulse, from its closed form in time."""
    top = np.sin(np.pi * chips * 0.78) + 0.88 * chips * np.cos(np.pi * chips * 1.22)
    return top / (np.pi * chips * (1 - (0.88 * chips) ** 2))


def test_hata_loss():
    assert hata_loss_db(1000.0, 2e9) == pytest.approx(137.74, abs=0.01)


@pytest.mark.parametrize("name", ["stationary", "umts"])
@pytest.mark.parametrize("distance_m", [100, 1000, 3000])
def test_level_falls_by_35_db_a_decade(name, distance_m):
    samples = simulate(name, *STEADY, f"mobile.x_m={distance_m}", "channel.snr_db=80").samples(0, 76_800)
    assert power_db(samples) == pytest.approx(-35.22 * np.log10(distance_m / 1000), abs=0.15)


@pytest.mark.parametrize("rate_hz", [15.36e6, 5e6])
def test_snr_is_in_the_chip_bandwidth_at_1_km(rate_hz):
    common = ["station_count=1", "mobile.x_m=1000", "mobile.y_m=0", f"radio.sample_rate_hz={rate_hz}", "burst_s=0.002"]
    noisy, quiet = (
        np.concatenate(
            [block.samples for block in simulate("stationary", *common, f"channel.snr_db={snr_db}").blocks(duration)]
        )
        for snr_db, duration in ((10, 5), (200, 250))
    )
    noise_db = power_db(noisy - quiet[: len(noisy)]) - 10 * np.log10(rate_hz / 3.84e6)
    assert power_db(quiet) - noise_db == pytest.approx(10, abs=0.6)


@pytest.mark.parametrize(("rate_hz", "ppm"), [(15.36e6, 0), (15.36e6, 20), (6_543_210, -7)])
@pytest.mark.parametrize("name", ["paper", "umts"])
def test_samples_match_pulses_summed_in_time_as_the_mobile_moves(name, rate_hz, ppm):
    mast = "stations=[{id='a',x=0,y=0,code=9,rtd_s=1.234e-5}]"
    motion = ["mobile.x_m=1000", "mobile.vx_m_s=30", "mobile.vy_m_s=0", "channel.snr_db=200", "burst_s=1"]
    simulation = simulate(name, mast, *STEADY, *motion, f"radio.sample_rate_hz={rate_hz}", f"radio.crystal_ppm={ppm}")
    indices = round(0.705 * rate_hz) + np.arange(500)
    times_s = indices / (rate_hz * (1 + ppm * 1e-6))
    places = (times_s - (1000 + 30 * times_s) / C - 1.234e-5) * 3.84e6
    near = np.floor(places).astype(int)[:, None] + np.arange(-60, 61)
    chips = GOLD127.pilot_chips(9)[near % 128] if name == "paper" else cell_chips(1, 9, 1.0, 70)[near % 38_400]
    expected = (chips * pulse(places[:, None] - near)).sum(axis=1) * np.exp(-2j * np.pi * ppm * 2e3 * times_s)
    samples = simulation.samples(indices[0], len(indices))
    assert abs(np.vdot(expected, samples)) / np.linalg.norm(expected) / np.linalg.norm(samples) > 0.99998


def test_noise_is_white_and_gaussian():
    noise = simulate("paper", "channel.snr_db=-120").samples(0, 400_000).astype(complex)
    noise /= np.sqrt(np.mean(np.abs(noise) ** 2) / 2)
    assert min(stats.kstest(part, "norm").pvalue for part in (noise.real, noise.imag)) > 0.01
    assert np.abs(np.fft.ifft(np.abs(np.fft.fft(noise)) ** 2))[1:].max() / (2 * len(noise)) < 0.008


def test_fading_is_rayleigh_with_clarkes_autocorrelation_and_independent_paths():
    propagation = simulate("paper").propagation
    gains = np.concatenate([propagation.fading(start_s, 0.5e-3, 2000) for start_s in range(10)], axis=2).reshape(18, -1)
    assert stats.kstest(np.abs(gains[:, ::50]).ravel(), stats.rayleigh(scale=np.sqrt(0.5)).cdf).statistic < 0.02
    lags = np.arange(1, 40)
    measured = [np.mean(gains[:, lag:] * gains[:, :-lag].conj()) for lag in lags]
    assert measured == pytest.approx(special.j0(2 * np.pi * 100 * lags * 0.5e-3), abs=0.03)
    assert np.abs(np.corrcoef(gains) - np.eye(18)).max() < 0.15


def test_the_samples_fade_as_the_channel_says():
    simulation = simulate("stationary", "station_count=1", "channel.amplitudes=[1]", "channel.snr_db=200")
    periods = simulation.samples(0, 512 * 900).reshape(-1, 512)
    gains = simulation.propagation.fading(256 / 15.36e6, 512 / 15.36e6, 900)[0, 0]
    assert abs(np.corrcoef(periods @ periods[0].conj(), gains)[0, 1]) > 0.9999


@pytest.mark.parametrize(("name", "spread_us"), [("bad_urban", 1.0), ("paper", 0.4), ("suburban", 0.3), ("rural", 0.1)])
def test_echo_delays_are_log_normal(name, spread_us):
    simulation = simulate(name, "mobile.x_m=4000", "mobile.y_m=0")
    rays = [simulation.propagation.rays(frame, 0.0) for frame in range(1000)]
    delays_s = np.array([item.delays_s[0] for item in rays])
    assert delays_s[:, 0] == pytest.approx(4000 / C)
    assert (np.diff(delays_s) > 0).all()
    assert rays[0].powers[0] / rays[0].powers[0, 0] == pytest.approx(np.square([1, 0.75, 0.25]))
    levels_db = 10 * np.log10((delays_s[:, 1:] - delays_s[:, :1]) / (spread_us * 2e-6))
    assert stats.kstest(levels_db.ravel(), stats.norm(0, 4).cdf).pvalue > 0.01


def test_blockages_last_as_long_as_asked_and_make_the_first_path_late():
    propagation = simulate("blocked", "channel.blocked_s=10").propagation
    rays = [propagation.rays(frame, 0.0) for frame in range(1500)]
    blocked = np.array([item.blocked for item in rays])
    assert blocked.mean() == pytest.approx(0.3, abs=0.05)
    assert all((np.diff(np.flatnonzero(np.diff(column))) % 10 == 0).all() for column in blocked.T)
    assert all((item.delays_s[0, 0] * C > np.hypot(400, 400) + 1e-6) == item.blocked[0] for item in rays)


def test_a_cell_has_orthogonal_channels_and_a_tenth_of_its_power_in_the_pilot():
    chips = cell_chips(1, 77, 1.0, 0)
    symbols = (chips * umts.scrambling_chips(77).conj()).reshape(15, 10, 256)[:, 1:] @ hadamard(256) / 256
    powers = np.mean(np.abs(symbols) ** 2, axis=(0, 1))
    assert symbols[..., 0] == pytest.approx(np.full((15, 9), np.sqrt(0.05) * (1 + 1j)), abs=1e-5)
    assert (powers[128], powers.sum(), np.count_nonzero(powers > 1e-6)) == pytest.approx(
        (0.05, 1, 2 + 2 * 32), abs=1e-3
    )
    assert np.mean(np.abs(cell_chips(1, 77, 0.0, 0)) ** 2) == pytest.approx(0.15, abs=0.005)


def test_the_poor_radio():
    simulation = simulate("cheap_radio", "radio.crystal_ppm=0")
    frequencies_hz = np.linspace(-4e6, 4e6, 9)
    expected = signal.freqs(*signal.butter(5, 2.5e6, analog=True), frequencies_hz)[1]
    assert simulation.front_end.response(frequencies_hz) == pytest.approx(expected)
    values = simulation.samples(0, 100_000).view(np.float32) * 128
    assert np.array_equal(values, np.rint(values)) and np.abs(values[:12]).min() >= 127
    plain, faulty = (
        simulate("paper", *faults).samples(0, 50_000) for faults in ([], ["radio.image_db=-38", "radio.dc_db=-25"])
    )
    image, offset = np.linalg.lstsq(np.column_stack([plain.conj(), np.ones(len(plain))]), faulty - plain)[0]
    assert 20 * np.log10(abs(image)) == pytest.approx(-38, abs=0.01)
    assert power_db(offset) - 10 * np.log10(simulation.rays(0).powers.sum() + 0.4) == pytest.approx(-25, abs=0.01)


@pytest.mark.parametrize("name", ["paper", "cheap_radio", "umts"])
def test_one_seed_gives_the_same_samples_whatever_the_block_size(name):
    def samples(seed, size):
        return np.concatenate(
            [block.samples for block in simulate(name, "burst_s=0.023", f"seed={seed}").blocks(2, size)]
        )

    assert all(np.array_equal(samples(3, size), samples(3, None)) for size in (4097, 10**6))
    assert not np.allclose(samples(3, None), samples(4, None))


def test_the_drive_turns_smoothly_stops_and_repeats():
    mobile = load_scenario("drive").mobile
    path_m = np.array([position_m(mobile, time_s) for time_s in range(401)])
    assert path_m[10] == pytest.approx((550, 400))
    assert path_m[53:63] == pytest.approx(np.tile((775, 700), (10, 1)))
    assert path_m[200:] == pytest.approx(path_m[:201])
    assert 3 < np.linalg.norm(np.diff(path_m, 2, axis=0), axis=1).max() < 5.1


def test_a_recording_has_stations_and_truth_beside_it_and_none_in_it(tmp_path):
    assert tx("run", "--to", tmp_path / "a.sigmf-meta", "--duration", 2, "--burst", 0.02).status == 0
    assert [list(map(float, row.values())) for row in read_rows(tmp_path / "a.truth.csv")] == [
        [0.01, 400.05, 400.05],
        [1.01, 405.05, 405.05],
    ]
    assert [row["id"] for row in read_rows(tmp_path / "a.stations.csv")] == [f"BS{number}" for number in range(1, 7)]
    assert not any(word in (tmp_path / "a.sigmf-meta").read_text() for word in ("seed", "400.", "snr"))


@pytest.mark.parametrize("name", built_in_names())
def test_a_built_in_scenario_reads_the_same_as_notepad_saves_it(tmp_path, name):
    text = built_in_text(name).replace("\n", "\r\n").replace("x_m =", "X =").replace("[channel]", "[Channel]")
    (tmp_path / f"{name}.toml").write_bytes(text.encode("utf-16"))
    assert load_scenario(str(tmp_path / f"{name}.toml")) == load_scenario(name)
