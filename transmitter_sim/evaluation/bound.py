"""The Cramer-Rao bound on a single fix when every station has a direct path."""

import numpy as np

from receiver.air.cdma.pulse import BAND_EDGE_HZ, CHIP_RATE_HZ, pulse_spectrum
from receiver.air.clock import Clock
from receiver.air.gold127.symbols import GOLD127
from receiver.air.lte.baseband import Grid
from receiver.air.lte.frame import FRAME_S, SPACING_HZ, Format, bins_of
from receiver.support.arrays import Complex, Integers, Real
from receiver.support.constants import SPEED_OF_LIGHT_M_S
from receiver.support.spectra import power
from transmitter_sim.channel import Rays
from transmitter_sim.scenario import Scenario
from transmitter_sim.simulation import Simulation
from transmitter_sim.waveforms.lte_cell import downlink_symbols
from transmitter_sim.waveforms.umts import BROADCAST_SHARE, DATA_SHARE, PILOT_SHARE

_POINTS = 100  # at which the fading is taken


def fix_bound_m2(simulation: Simulation, start: int, end: int) -> Real | None:
    """For these samples' own echoes and fading. Every delay and gain is unknown; the number of paths is known.

    The gains are free functions of time. Traffic counts as Gaussian noise.
    """
    scenario, rate_hz = simulation.scenario, simulation.info.sample_rate_hz
    rays, length_s = simulation.rays((start + end) / 2), (end - start) / rate_hz
    on_air = np.flatnonzero(rays.powers.sum(axis=1))
    if scenario.channel.paths or scenario.diversity or rays.blocked.any() or len(on_air) < 3:
        return None
    if scenario.signal == "lte":
        covariance_s2 = np.diag(_lte_variances_s2(simulation, rays, on_air, start, length_s))
    else:
        fading = simulation.propagation.fading(simulation.true_time_s(start), length_s / _POINTS, _POINTS)
        gains, chips = (fading * np.sqrt(rays.powers)[..., None])[on_air], length_s * CHIP_RATE_HZ / _POINTS
        if scenario.signal == "umts":
            covariance_s2 = np.diag(_umts_variances_s2(scenario, rays.delays_s[on_air], gains, chips))
        else:
            covariance_s2 = _gold127_covariance_s2(scenario, on_air, rays.delays_s[on_air], gains, chips)
    masts_m = np.array([(mast.x_m, mast.y_m, mast.z_m) for mast in scenario.stations])[on_air]
    away_m = np.append(simulation.truth_m((start + end) / 2 / rate_hz), 0.0) - masts_m
    design = np.column_stack(
        [away_m[:, :2] / (np.linalg.norm(away_m, axis=1, keepdims=True) + 1e-9), np.ones(len(on_air))]
    )
    return np.asarray(np.linalg.pinv(design.T @ np.linalg.solve(covariance_s2 * SPEED_OF_LIGHT_M_S**2, design))[:2, :2])


def _noise(scenario: Scenario) -> float:
    """In the chip rate's bandwidth, on the scale of the rays' powers."""
    return 10 ** (-scenario.channel.snr_db / 10)


def _gold127_covariance_s2(scenario: Scenario, on_air: Integers, delays_s: Real, gains: Complex, chips: float) -> Real:
    lines = np.array([GOLD127.lines(GOLD127.pilot_chips(scenario.stations[at].code)) for at in on_air])
    gains = gains * np.sqrt(chips / _noise(scenario))
    return _first_path_covariance_s2(lines, GOLD127.harmonics / GOLD127.period_s, delays_s, gains)


def _umts_variances_s2(scenario: Scenario, delays_s: Real, gains: Complex, chips: float) -> list[float]:
    frequencies_hz, noise = np.linspace(-BAND_EDGE_HZ, BAND_EDGE_HZ, 301), _noise(scenario)
    pulse = pulse_spectrum(frequencies_hz)
    traffic = (scenario.load * DATA_SHARE + BROADCAST_SHARE) * np.sum(np.abs(gains) ** 2, axis=(0, 1))
    mean = traffic.mean()
    template = pulse / np.linalg.norm(pulse) * np.sqrt(noise + mean) / np.sqrt(noise + mean * pulse**2)
    gains = gains * np.sqrt(PILOT_SHARE * chips / (noise + traffic))
    return [
        _first_path_covariance_s2(template[None], frequencies_hz, delays_s[[at]], gains[[at]])[0, 0]
        for at in range(len(gains))
    ]


def _lte_variances_s2(simulation: Simulation, rays: Rays, on_air: Integers, start: int, length_s: float) -> list[float]:
    """From every reference element in the band that the radio holds, each against the noise at its time and frequency.

    That noise is the thermal noise and the other cells' traffic. A cell's own traffic is orthogonal to it.
    """
    scenario, lte, front_end = simulation.scenario, simulation.scenario.lte, simulation.front_end
    form = Format(lte.duplex == "tdd", lte.extended_prefix, lte.bandwidth_rb)
    grid = Grid.within(form, Clock(simulation.info.sample_rate_hz, FRAME_S, front_end.carrier_offset_hz))
    frequencies_hz, step_s = bins_of(grid.subcarriers[::3]) * SPACING_HZ, length_s / _POINTS
    fading = [
        simulation.propagation.fading(simulation.true_time_s(start), step_s, _POINTS, port) for port in range(lte.ports)
    ]
    # (cells, times, ports, paths)
    gains = (np.array(fading) * np.sqrt(rays.powers)[..., None])[:, on_air].transpose(1, 3, 0, 2)
    delays_s = rays.delays_s[on_air] - rays.delays_s[on_air, :1]
    paths = np.exp(-2j * np.pi * delays_s[..., None] * frequencies_hz)
    symbols = np.arange(form.frame_symbols)
    sent = symbols[symbols % form.subframe_symbols < downlink_symbols(lte)[symbols // form.subframe_symbols]]
    free = 1 - form.crs_mask(0, lte.ports, sent, np.arange(12)).mean()
    traffic = scenario.load * free * power(gains @ paths[:, None]).mean(axis=2)
    thermal = _noise(scenario) * 12 * form.blocks * SPACING_HZ / CHIP_RATE_HZ
    # Each port's elements on one line, in one step of time.
    counts = np.array([np.isin(form.crs_symbols(port), sent).sum() / 2 * step_s / FRAME_S for port in range(lte.ports)])
    variances_s2 = []
    for cell in range(len(on_air)):
        plain = paths[cell].T / np.sqrt(thermal + traffic.sum(axis=0) - traffic[cell])[..., None]
        slopes = plain * (-2j * np.pi * frequencies_hz / CHIP_RATE_HZ)[:, None]
        outside = slopes - plain @ (np.linalg.pinv(plain, 1e-10) @ slopes)
        products = (gains[cell].conj().swapaxes(1, 2) * counts) @ gains[cell]
        information = 2 * ((outside.conj().swapaxes(1, 2) @ outside) * products).real.sum(axis=0)
        variances_s2.append(float(np.linalg.inv(information + 1e-6 * np.eye(len(information)))[0, 0]) / CHIP_RATE_HZ**2)
    return variances_s2


def _first_path_covariance_s2(templates: Complex, frequencies_hz: Real, delays_s: Real, gains: Complex) -> Real:
    """The inverse of 2 Re[(D' P D) * (G G')], where P projects off the paths and the noise has unit power."""
    paths = (
        (templates[:, None] * np.exp(-2j * np.pi * delays_s[..., None] * frequencies_hz)).reshape(delays_s.size, -1).T
    )
    slopes = paths * (-2j * np.pi * frequencies_hz / CHIP_RATE_HZ)[:, None]
    outside = slopes - paths @ np.linalg.lstsq(paths, slopes, rcond=1e-10)[0]
    flat = gains.reshape(delays_s.size, -1)
    information = 2 * ((outside.conj().T @ outside) * (flat.conj() @ flat.T)).real
    step = delays_s.shape[1]
    return np.asarray(np.linalg.inv(information + 1e-6 * np.eye(len(flat)))[::step, ::step] / CHIP_RATE_HZ**2)


def percentile_m(bounds_m2: list[Real], percent: float) -> float:
    """Of the errors that a receiver on the bound would make over these frames."""
    variances_m2 = np.maximum(np.linalg.eigvalsh(np.array(bounds_m2)), 1e-12)
    angles = (np.arange(32) + 0.5) * np.pi / 64
    spreads_m2 = 2 * variances_m2 @ np.array([np.cos(angles) ** 2, np.sin(angles) ** 2])
    radii_m = np.geomspace(1e-4, 1e5, 400)
    shares = [1 - np.exp(-np.minimum(radius_m**2 / spreads_m2, 500)).mean() for radius_m in radii_m]
    return float(np.interp(percent / 100, shares, radii_m))
