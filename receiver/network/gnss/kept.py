"""GNSS fixes that an observables file keeps."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from receiver.network.gnss.fixes import Fixes
from receiver.observables.files import fixes_beside
from receiver.observables.lines import has_head, read_fixes
from receiver.observables.records import LoggedFixes

_FIXES_IN_A_RECORD = 1000


@dataclass(frozen=True, slots=True)
class KeptLog:
    fixes: Fixes
    offset_s: float | None  # as stated when they were kept


def kept_log(path: Path) -> KeptLog | None:
    """Of an observables file of either form. The times are by the clock that stamped the samples."""
    holder = path if has_head(path) else fixes_beside(path)
    if not (records := read_fixes(holder) if has_head(holder) else []):
        return None
    last = records[-1]
    rows = [(time_s + last.clock_ahead_s, *point) for record in records for time_s, *point in record.fixes]
    accuracies_m = np.concatenate([record.accuracies_m or np.zeros(len(record.fixes)) for record in records])
    stated = any(record.accuracies_m for record in records)
    fixes = Fixes.of(str(path), rows, last.degrees, last.dated, accuracies_m if stated else None)  # type: ignore[arg-type]
    return KeptLog(fixes, last.offset_s) if len(fixes.times_s) > 1 else None


def records_of(fixes: Fixes, offset_s: float | None, after_s: float) -> list[LoggedFixes]:
    """Those of a log's fixes that are later than that."""
    rows = [tuple(row) for row in np.column_stack([fixes.times_s, fixes.points]).tolist()]
    accuracies_m = [] if fixes.accuracies_m is None else fixes.accuracies_m.tolist()
    starts = range(int(np.searchsorted(fixes.times_s, after_s, "right")), len(rows), _FIXES_IN_A_RECORD)
    parts = (slice(start, start + _FIXES_IN_A_RECORD) for start in starts)
    return [LoggedFixes(tuple(rows[at]), fixes.degrees, fixes.dated, tuple(accuracies_m[at]), offset_s) for at in parts]
