"""Nothing is crushed or cut off, with few cells or with many."""

import numpy as np
import pytest

from tests.gui.driving import play_to_the_end
from tests.gui.networks import write_recording


@pytest.mark.parametrize("count", [4, 50])
def test_every_view_has_room(user, tmp_path, count):
    window, docks = user.window, user.window.docks
    user.look("empty")
    user.keys("Ctrl+O", write_recording(tmp_path, count))
    play_to_the_end(window, user.until)
    user.look(f"{count}-fix")
    assert docks.stations.rowCount() == len(window.model.names) == count
    for plot in [docks.map.overview.plot, docks.spectrum.plot, *(p.plot for p in docks.correlation.plots.values())]:
        assert min(plot.vb.width() / 120, plot.vb.height() / 40) > 1
    bar, first = docks.correlation.scroll_bar, list(docks.correlation.plots)
    bar.setValue(bar.maximum())
    assert (first[0], list(docks.correlation.plots)[-1]) == (window.model.names[0], window.model.names[-1])
    names = docks.map.overview.names
    boxes = [box for box, _, _ in names.boxes()]
    assert len(boxes) >= min(count, 8) and all(names.box.rect().contains(box) for box in boxes)
    assert np.sum([[one.intersects(other) for other in boxes] for one in boxes]) == len(boxes)
    user.keys("M")
    user.until(lambda: window.model.status.method == "paper")
    user.look(f"{count}-paper")
    for keys, what in (("Ctrl+M", "masts"), ("Ctrl+B", "calibrate"), ("Ctrl+U", "survey"), ("Ctrl+,", "options")):
        user.keys(keys)
        user.look(f"{count}-{what}")
        user.press(user.dialog.cancel)
    user.keys("Ctrl+W")
    user.until(window.waiting.isVisible)
