"""The selected station's profile over time."""

import math

import numpy as np
import pyqtgraph as pg

from gui import theme
from gui.model import WATERFALL_FRAMES, Model
from gui.qt import QtWidgets
from receiver.output.messages import PROFILE_LEAD_POINTS
from receiver.support.text import printable


class WaterfallView(QtWidgets.QWidget):
    def __init__(self, model: Model) -> None:
        super().__init__()
        self._model = model
        canvas = theme.canvas()
        self.plot = theme.new_plot(canvas, "delay after the first path (\u00b5s)", "age (s)")
        self.plot.invertY()
        self.image = pg.ImageItem()
        self.image.setColorMap(pg.colormap.get("viridis"))
        self.plot.addItem(self.image)
        self.caption = theme.caption()
        theme.stack(self, canvas, self.caption)
        self._top_db = -math.inf

    def draw(self) -> None:
        model = self._model
        ring = model.waterfalls.get(model.selected or "")
        profile = (
            next((item for item in model.view.profiles if item.id == model.selected), None) if model.view else None
        )
        if ring is None or profile is None or model.status is None:
            self.image.clear()
            self.caption.setText(f"{printable(model.selected)}: not heard" if model.selected else "")
            return
        levels_db = ring.rows[::-1, 1:]
        self._top_db = theme.steady(self._top_db, max(float(np.max(levels_db)), 10), 5)
        self.image.setImage(levels_db.astype(np.float32), levels=(0, self._top_db))
        start_us, width_us = -(PROFILE_LEAD_POINTS + 0.5) * profile.step_us, levels_db.shape[1] * profile.step_us
        step_s = float(np.median(np.diff(ring.rows[:, 0]))) if len(levels_db) > 1 else model.status.frame_s
        self.image.setRect(start_us, 0, width_us, len(levels_db) * step_s)
        shown = min(WATERFALL_FRAMES, 15 * 2 ** math.ceil(math.log2(max(len(levels_db) / 15, 1))))
        theme.frame(self.plot, (start_us, start_us + width_us), (0, round(shown * step_s, 3)))
        self.caption.setText(f"{printable(profile.id)}: 0 (dark) to {self._top_db:.0f} dB (yellow)")
