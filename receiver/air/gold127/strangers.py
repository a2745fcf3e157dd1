"""Finding codes that are on the air but not listed, in what the fitted ones leave."""

import numpy as np

from receiver.air.gold127.fold import peaks_over_mean, with_codes
from receiver.air.gold127.symbols import GOLD127
from receiver.support.spectra import power
from receiver.timing.detection import effective_dof, threshold_over_mean
from receiver.timing.path_model import Fit
from receiver.timing.snapshots import Snapshots

_FALSE_ALARM = 1e-5  # for each look
_WEAKEST = 1e-5  # of the fitted stations' energy; below that, what is left is their own model error
_HEAVY_TAIL = 0.7  # unequal rows give a longer tail than equal ones with the same spread
_AT_ONCE = 4  # weaker ones may be these ones' cross-talk, and wait


def find_strangers(snapshots: Snapshots, fit: Fit) -> list[int]:
    others = with_codes(snapshots, sorted(set(range(GOLD127.code_count)) - set(snapshots.codes)))
    if not others.codes:
        return []
    middle = len(fit.residual) // 2
    rows = fit.residual[middle].astype(np.complex64)
    by_chance = threshold_over_mean(_HEAVY_TAIL * effective_dof(rows[None]), _FALSE_ALARM / others.templates.size)
    fitted = float(power(fit.problem.rows[middle]).sum())
    needed = max(by_chance, _WEAKEST * fitted * rows.shape[1] / max(float(power(rows).sum()), 1e-35))
    peaks = peaks_over_mean(rows, others)
    return [others.codes[at] for at in np.argsort(-peaks)[:_AT_ONCE] if peaks[at] > max(needed, peaks.max() / 2)]
