import json
import subprocess
import sys

import numpy as np
import pytest
from scipy.linalg import hadamard
from scipy.signal import max_len_seq

from receiver.air.cdma.pulse import CHIP_RATE_HZ, pulse_spectrum
from receiver.air.gold127.symbols import GOLD127
from receiver.air.sequences import shift_register
from receiver.air.umts import symbols as umts


def test_gold_codes_match_the_shared_vectors(shared):
    for code, bits in json.loads((shared / "gold127/code_vectors.json").read_text()).items():
        assert "".join("0" if chip.real > 0 else "1" for chip in GOLD127.pilot_chips(int(code))) == bits


def test_gold_codes_have_golds_three_cross_correlations():
    spectra = np.fft.fft([GOLD127.pilot_chips(code)[:127] for code in range(12)])
    cross = np.fft.ifft(spectra[1:] * spectra[0].conj()).real
    assert set(np.rint(cross).ravel()) == {-17, -1, 15}


def test_shift_register_matches_scipy():
    assert np.array_equal(
        shift_register([1] * 18, (0, 5, 7, 10), 5000), max_len_seq(18, taps=[5, 7, 10], length=5000)[0]
    )


def test_scrambling_codes_match_the_shared_vectors(shared):
    for code, parts in json.loads((shared / "umts/scrambling_vectors.json").read_text()).items():
        expected = np.array(parts["I"]) + 1j * np.array(parts["Q"])
        assert np.allclose(umts.scrambling_chips(int(code))[:32] * np.sqrt(2), expected)


def test_sync_codes_are_orthogonal_and_groups_differ_at_every_shift():
    assert np.array_equal(umts.hadamard(256), hadamard(256))
    codes = np.vstack([umts.PRIMARY_SYNC_CHIPS, umts.SECONDARY_SYNC_CHIPS])
    assert np.allclose(codes @ codes.conj().T, 256 * np.eye(17), atol=1e-3)
    assert len({tuple(np.roll(row, shift)) for row in umts.secondary_sync_table() for shift in range(15)}) == 64 * 15


def test_the_pulse_squared_meets_nyquists_criterion():
    frequencies_hz = np.linspace(0, CHIP_RATE_HZ, 101)
    assert pulse_spectrum(frequencies_hz) ** 2 + pulse_spectrum(frequencies_hz - CHIP_RATE_HZ) ** 2 == pytest.approx(1)


def test_the_receiver_imports_neither_the_simulator_nor_qt():
    program = (
        "import pkgutil, sys, importlib, receiver\n"
        "for module in pkgutil.walk_packages(receiver.__path__, 'receiver.'): importlib.import_module(module.name)\n"
        "print(sorted({name.split('.')[0] for name in sys.modules} & {'transmitter_sim', 'gui', 'PyQt5', 'pyqtgraph'}))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"
