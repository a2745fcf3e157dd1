"""The band as the radio delivers it."""

import math

import numpy as np

from gui import theme
from gui.items import Line
from gui.model import Model
from gui.qt import QtWidgets

_CLIPPING_SHARE = 1e-3


class SpectrumView(QtWidgets.QWidget):
    def __init__(self, model: Model) -> None:
        super().__init__()
        self._model = model
        canvas = theme.canvas()
        self.plot = theme.new_plot(canvas, "frequency from the centre (MHz)", "dBFS a bin")
        self.curve = Line(self.plot, theme.TEXT)
        self.caption = theme.caption()
        theme.stack(self, canvas, self.caption)
        self._top_db = self._depth_db = -math.inf

    def draw(self) -> None:
        if self._model.view is None:
            return
        if (spectrum := self._model.view.spectrum) is None:
            return
        levels_db = np.array(spectrum.levels_db)
        self.curve.show_curve(spectrum.start_mhz + spectrum.step_mhz * np.arange(len(levels_db)), levels_db)
        self._top_db = theme.steady(self._top_db, levels_db.max(), 10)
        self._depth_db = theme.steady(self._depth_db, -max(levels_db.min(), self._top_db - 100), 10)
        theme.frame(self.plot, (spectrum.start_mhz, -spectrum.start_mhz), (-self._depth_db, self._top_db), 0.02)
        clipping = f"{100 * spectrum.clipped_share:.2f} % clipped" if spectrum.clipped_share else "no clipping"
        advice = ": lower the gain" if spectrum.clipped_share > _CLIPPING_SHARE else ""
        self.caption.setText(f"level {spectrum.level_dbfs:.1f} dBFS, {clipping}{advice}")
