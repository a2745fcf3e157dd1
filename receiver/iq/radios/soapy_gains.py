"""A gain in dB as the settings of a SoapySDR radio's stages, where the driver's own overall gain will not do."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

from receiver.iq.radios.rtl2832 import TUNERS, TunerChip

Span = tuple[float, float]
Stages = dict[str, float]

_HACKRF_LNA_STEP_DB, _HACKRF_VGA_STEP_DB = 8, 2
_SDRPLAY_LNA_DB = 62.0  # about what its states span in the cellular bands, whether there are 9 or 27
_SDRPLAY_MOST_STEP_DB = 20.0  # an RSP1 has only three, of about this size


@dataclass(frozen=True, slots=True)
class GainLaw:
    gains_db: Span
    safe_gain_db: float
    stages: Callable[[float], tuple[Stages, float]]  # also gives the gain that they come to


def gain_law(spans: Mapping[str, Span], hardware: str) -> GainLaw | None:
    """By the names and ranges of the radio's stages."""
    chip = next((chip for chip in TUNERS.values() if chip.name == hardware), None)
    if chip and spans.keys() == {"TUNER"}:
        return GainLaw(spans["TUNER"], spans["TUNER"][1], partial(_rtl_sdr, chip))
    if spans.keys() == {"LNA", "VGA", "AMP"}:
        plain_db = spans["LNA"][1] + spans["VGA"][1]
        return GainLaw((0.0, plain_db + spans["AMP"][1]), plain_db, partial(_hackrf, spans))
    if spans.keys() == {"IFGR", "RFGR"}:
        step_db = min(_SDRPLAY_LNA_DB / max(spans["RFGR"][1], 1), _SDRPLAY_MOST_STEP_DB)
        most_db = round(spans["IFGR"][1] - spans["IFGR"][0] + step_db * spans["RFGR"][1])
        return GainLaw((0.0, most_db), most_db, partial(_sdrplay, spans, step_db, most_db))
    return None


def _stepped(value: float, step: float, most: float) -> float:
    return min(max(round(value / step) * step, 0), most)


def _rtl_sdr(chip: TunerChip, gain_db: float) -> tuple[Stages, float]:
    return {"TUNER": chip.step_db(gain_db)}, chip.step_db(gain_db)


def _hackrf(spans: Mapping[str, Span], gain_db: float) -> tuple[Stages, float]:
    """A strong signal can destroy its RF amplifier, so that comes last. The driver would turn it on from 52 dB."""
    lna_most_db, vga_most_db = spans["LNA"][1], spans["VGA"][1]
    amp_db = spans["AMP"][1] if gain_db > lna_most_db + vga_most_db else 0.0
    lna_db = _stepped((gain_db - amp_db) / 2, _HACKRF_LNA_STEP_DB, lna_most_db)
    vga_db = _stepped(gain_db - amp_db - lna_db, _HACKRF_VGA_STEP_DB, vga_most_db)
    return {"AMP": amp_db, "LNA": lna_db, "VGA": vga_db}, amp_db + lna_db + vga_db


def _sdrplay(spans: Mapping[str, Span], step_db: float, most_db: float, gain_db: float) -> tuple[Stages, float]:
    """Both stages are reductions: the IF's in dB, and the LNA's in states. The LNA's costs noise, so it comes last."""
    (least_db, if_most_db), reduction_db = spans["IFGR"], most_db - gain_db
    state = min(max(-((if_most_db - least_db - reduction_db) // step_db), 0), spans["RFGR"][1])
    if_db = _stepped(reduction_db - state * step_db, 1, if_most_db - least_db)
    return {"IFGR": least_db + if_db, "RFGR": state}, round(most_db - if_db - state * step_db, 1)
