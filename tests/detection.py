"""Stretches of LTE with known cells, and whether a scan of one is right. benchmarks/detection.py runs many."""

import json
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import signal as dsp

import eotd
from receiver.timing.arrival import wrap
from tests.helpers import read_rows
from transmitter_sim.scenario_files import load_scenario
from transmitter_sim.simulation import Simulation

STRETCH_S, NARROW_HZ, FRAME_S = 0.05, 1.92e6, 0.01
_SAME_PATHS_S, _SAME_CARRIER_HZ = 3e-6, 150.0  # another echo of a cell may be the strongest, and it may fade
_TYPES = {"cu8": (np.uint8, 127.5), "ci8": (np.int8, 0), "ci16_le": (np.int16, 0), "cf32_le": (np.float32, 0)}


@dataclass(frozen=True)
class Air:
    samples: np.ndarray
    rate_hz: float
    centre_hz: float | None
    cells: dict  # for each PCI: when a frame starts, in seconds of these samples; its carrier; and its level

    @property
    def length_s(self):
        return len(self.samples) / self.rate_hz

    @property
    def level_db(self):
        return max(level_db for *_, level_db in self.cells.values())

    def stretch(self, start_s, length_s=STRETCH_S):
        first = round(start_s * self.rate_hz)
        cells = {pci: (at_s - first / self.rate_hz, *rest) for pci, (at_s, *rest) in self.cells.items()}
        return replace(self, samples=self.samples[first:][: round(length_s * self.rate_hz)], cells=cells)

    def central(self):
        samples = dsp.resample_poly(self.samples, 1, round(self.rate_hz / NARROW_HZ))
        return replace(self, samples=samples.astype(np.complex64), rate_hz=NARROW_HZ)

    def turned(self, shift_hz):
        turns = np.exp(2j * np.pi * shift_hz / self.rate_hz * np.arange(len(self.samples)))
        return replace(self, samples=(self.samples * turns).astype(np.complex64))

    def resampled(self, up, down):
        return replace(self, samples=dsp.resample_poly(self.samples, up, down), rate_hz=self.rate_hz * up / down)

    def with_noise(self, noise_db, random):
        noise = random.standard_normal(2 * len(self.samples), np.float32).view(np.complex64)
        return replace(self, samples=self.samples + noise * (self.samples.std() * 10 ** (noise_db / 20) / 2**0.5))

    def drowned(self, level_db, random):
        """With the white noise that brings its strongest cell down to that level."""
        cell = self.scan()[0]  # Io is that of the symbols with reference signals, which a scan measures
        io_db = cell.rsrp_dbfs - cell.rsrq_db + 10 * np.log10(self.rate_hz / 180e3 / self.samples.var())
        return self.with_noise(io_db + 10 * np.log10(10 ** ((self.level_db - level_db) / 10) - 1), random)

    def scan(self, **options):
        return eotd.scan(self.samples, sample_rate_hz=self.rate_hz, centre_hz=self.centre_hz, **options)

    def is_right(self, cell):
        if cell.signal != "lte" or cell.code not in self.cells:
            return False
        start_s, carrier_hz, _ = self.cells[cell.code]
        late_s = wrap(cell.frame_start_samples / self.rate_hz - start_s, FRAME_S * (1 + cell.clock_error_ppm * 1e-6))
        allowed_s = _SAME_PATHS_S + 1e-6 * abs(start_s)  # a short stretch gives the clock to about 1 ppm
        return abs(late_s) < allowed_s and abs(cell.cfo_hz + cell.offset_hz - carrier_hz) < _SAME_CARRIER_HZ

    def verdict(self):
        """On the strongest cell that a plain scan gives: right, wrong or none."""
        cells = self.scan()
        return "none" if not cells else "right" if self.is_right(cells[0]) else "wrong"


@cache
def recording(path):
    meta = json.loads(path.with_suffix(".sigmf-meta").read_text())
    (kind, middle), rate_hz = _TYPES[meta["global"]["core:datatype"]], meta["global"]["core:sample_rate"]
    samples = (np.fromfile(path.with_suffix(".sigmf-data"), kind).astype(np.float32) - middle).view(np.complex64)
    rows = read_rows(listed) if (listed := path.with_suffix(".cells.csv")).exists() else []
    cells = {
        int(row["pci"]): (float(row["frame_start_samples"]) / rate_hz, float(row["cfo_hz"]), float(row["level_db"]))
        for row in rows
    }
    return Air(samples - samples.mean(), rate_hz, meta["captures"][0].get("core:frequency"), cells)


def stretches(air, count):
    return (air.stretch(start_s) for start_s in np.linspace(0, air.length_s - STRETCH_S, count))


def mixture(airs, count, random):
    """A stretch of each of some recordings, on one carrier and one clock, with their strongest cells equal."""
    total, cells, count_samples = 0, {}, round(STRETCH_S * NARROW_HZ)
    for at in random.permutation(len(airs))[:count]:
        air = airs[at]
        _, carrier_hz, level_db = max(air.cells.values(), key=lambda cell: cell[2])
        error = air.scan()[0].clock_error_ppm * 1e-6
        samples = dsp.resample(air.turned(-carrier_hz).samples, round(len(air.samples) / (1 + error)))
        error = len(air.samples) / len(samples) - 1
        first = random.integers(min(len(samples) - count_samples, count_samples))
        total = total + samples[first:][:count_samples] / samples.std() * 10 ** (-level_db / 20)
        for pci, (start_s, hz, own_db) in air.cells.items():
            cell = (start_s / (1 + error) - first / NARROW_HZ, hz - carrier_hz, own_db - level_db)
            cells[pci] = max(cell, cells.get(pci, cell), key=lambda cell: cell[2])
    return Air(total.astype(np.complex64), NARROW_HZ, 816e6, cells)


def equal_cells(count, seed, together, changes=(), length_s=STRETCH_S):
    """Simulated, fully loaded unless changed, and all as far away. `together` is a synchronised network."""
    random = np.random.default_rng(seed)
    pcis, first_s = random.permutation(504)[:count].tolist(), random.uniform(0, FRAME_S)
    starts_s = first_s + random.uniform(0, 3e-6 if together else FRAME_S, count)
    masts = [
        f"{{id='m{at}',x={900 * np.cos(at)},y={900 * np.sin(at)},code={pci},rtd_s={start_s % FRAME_S}}}"
        for at, (pci, start_s) in enumerate(zip(pcis, starts_s, strict=True))
    ]
    ppm = random.uniform(-100, 100)
    still = ["mobile.x_m=0", "mobile.y_m=0", "mobile.vx_m_s=0", "mobile.vy_m_s=0", "fading=false", "doppler_hz=0"]
    own = [f"stations=[{','.join(masts)}]", f"seed={seed}", f"crystal_ppm={ppm}", "amplitudes=[1,0.3]"]
    scenario = load_scenario("lte_rtl", [*still, *own, *changes])
    rate_hz, carrier_hz = scenario.radio.sample_rate_hz, scenario.carrier_hz
    cells = {
        pci: ((start_s % FRAME_S + 900 / 3e8) * (1 + ppm * 1e-6), -ppm * 1e-6 * carrier_hz, 0.0)
        for pci, start_s in zip(pcis, starts_s, strict=True)
    }
    return Air(Simulation(scenario).samples(0, round(length_s * rate_hz)), rate_hz, carrier_hz, cells)
