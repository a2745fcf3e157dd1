"""Error against the truth: over time, and its distribution against the E-911 limits."""

import math

import numpy as np

from gui import theme
from gui.items import Line, Marks
from gui.model import Column, Model
from gui.qt import QtWidgets
from receiver.report import E911_LIMITS_M
from receiver.support.arrays import Real

_FINEST_STEPS = 1000
_TIME_POINTS = 200
_PERCENTS = np.linspace(0, 100, 101)
_DECADES = (-2.3, 3.5)
_TICKS = [[(power, label) for power, label in enumerate(("0.01", "0.1", "1", "10", "100", "1000"), -2)]]
_SERIES = {Column.OTHER_X: theme.OTHER_METHOD, Column.FIX_X: theme.FAINT, Column.TRACK_X: theme.TEXT}


def _logarithm(errors_m: Real) -> Real:
    return np.where(np.isfinite(errors_m), np.log10(np.clip(errors_m, 10 ** _DECADES[0], 10 ** _DECADES[1])), np.nan)


def _worst_of_each(values: Real, most: int) -> Real:
    """Thinning that keeps the spikes."""
    step = -(-len(values) // most)
    return np.asarray(np.fmax.reduceat(values, np.arange(0, len(values), step)))


class ErrorView(QtWidgets.QWidget):
    def __init__(self, model: Model) -> None:
        super().__init__()
        self._model = model
        canvas = theme.canvas()
        self._in_time = theme.new_plot(canvas, "time (s)", "error (m)")
        self._in_time.getAxis("left").setTicks(_TICKS)
        shares = theme.new_plot(canvas, "error (m)", "within it (%)")
        shares.getAxis("bottom").setTicks([_TICKS[0][::2]])
        theme.frame(shares, _DECADES, (0, 104))
        self.plots = (self._in_time, shares)
        self.limits = Marks(shares, "#ff8a80", "s", 7)
        self.limits.show_points([(math.log10(limit_m), percent) for percent, limit_m in E911_LIMITS_M.items()])
        self.over_time = {column: Line(self._in_time, colour) for column, colour in _SERIES.items()}
        self.distribution = {column: Line(shares, colour) for column, colour in _SERIES.items()}
        self.caption = theme.caption()
        legend = theme.key(
            ("\u2501", theme.FAINT, "fix"),
            ("\u2501", theme.TEXT, "track"),
            ("\u2501", theme.OTHER_METHOD, "other method's fix"),
            ("\u25a0", "#ff8a80", "E-911 limits"),
        )
        theme.stack(self, canvas, self.caption, legend)
        self._end_s, self._revision = -math.inf, 0

    def draw(self) -> None:
        model = self._model
        # With thousands of frames, one more moves no pixel.
        if 0 < model.revision - self._revision < len(model.history.rows) // _FINEST_STEPS:
            return
        self._revision = model.revision
        times_s = model.history.rows[~np.isnan(model.points(Column.TRUE_X)[:, 0]), Column.TIME]
        if not len(times_s):
            for item in (*self.over_time.values(), *self.distribution.values()):
                item.show_points([])
            self.caption.setText("The true position is not known, so there is no error to show.")
            return
        step_s = 10 * 2 ** math.ceil(math.log2(max(np.ptp(times_s) / 80, 1)))
        self._end_s = theme.steady(self._end_s, times_s[-1], step_s)
        theme.frame(self._in_time, (times_s[0] // step_s * step_s, self._end_s), _DECADES, 0.02)
        for column in _SERIES:
            errors_m = model.errors_m(column)
            self.over_time[column].show_curve(
                _worst_of_each(times_s, _TIME_POINTS),
                _logarithm(_worst_of_each(np.where(np.isinf(errors_m), np.nan, errors_m), _TIME_POINTS)),
            )
            if column == Column.OTHER_X:  # only since it was switched on
                errors_m = errors_m[np.argmax(np.isfinite(errors_m)) :]
            ranked_m = np.sort(errors_m)[np.maximum(np.ceil(_PERCENTS / 100 * len(errors_m)).astype(int) - 1, 0)]
            self.distribution[column].show_curve(_logarithm(ranked_m), _PERCENTS)
            if column == Column.FIX_X:
                figures = ", ".join(
                    f"{percent} % within {ranked_m[percent]:.2f} m" for percent in E911_LIMITS_M
                ).replace("within inf m", "not reached")
                met = all(ranked_m[percent] <= limit_m for percent, limit_m in E911_LIMITS_M.items())
                self.caption.setText(f"Fixes: {figures}. E-911 {'met' if met else 'not met'}.")
