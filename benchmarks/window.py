"""The window's redraw time with an hour of history and a street map, its memory, and how often it moves at --frame 0.1.

xvfb-run -a -s "-screen 0 1920x1080x24" python -m benchmarks.window [STATIONS]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import msgspec
import numpy as np
import psutil

from gui import theme
from gui.launch import Launch
from gui.model import HISTORY_FRAMES
from gui.qt import Qt, QtCore, QtWidgets
from gui.streets.sources import open_tiles
from gui.window import Window
from receiver.network.station_list import ListOptions
from receiver.output.messages import Truth, Update
from receiver.settings import Settings
from tests.gui import networks, tiles

replace = msgspec.structs.replace


def collect(application: QtWidgets.QApplication, window: Window, scenario: str, seconds: float) -> list[Update]:
    """Runs the real three processes, and keeps each frame that the window drew."""
    window.start(Launch(scenario, settings=Settings(frame_s=0.1), lists=ListOptions(origin="48.8738,2.295")))
    updates, times_s, revision = [], [], window.model.revision
    while not times_s or time.monotonic() < times_s[0] + seconds + 2:
        application.processEvents()
        time.sleep(0.002)
        if window.model.revision != revision:
            revision = window.model.revision
            updates.append(Update(window.model.status, window.model.report, window.model.view))
            times_s.append(time.monotonic())
    steady = sum(time_s > times_s[0] + 2 for time_s in times_s)
    print(f"--frame 0.1, live: {steady / seconds:.1f} redraws a second, {window.model.status.counters.gaps} gaps")
    window.connect_to("tcp://127.0.0.1:5556")
    return [update for update in updates[len(updates) // 5 :] if update.report.track]


def feed(window: Window, updates: list[Update], number: int) -> None:
    update, time_s = updates[number % len(updates)], number / 10
    report, shift_s = update.report, time_s - update.report.time_s
    smoothed = [replace(point, time_s=point.time_s + shift_s) for point in update.view.smoothed]
    window.model.add(Truth(time_s, report.track.x_m, report.track.y_m))
    window.model.add(Update(update.status, replace(report, time_s=time_s), replace(update.view, smoothed=smoothed)))


def redraw_ms(application: QtWidgets.QApplication, window: Window, start: float) -> float:
    window.tick()
    for _ in range(3):  # a change of range is painted on the pass after it
        application.processEvents()
    return 1e3 * (time.perf_counter() - start)


def main(scenario: str, address: str) -> None:
    application = QtWidgets.QApplication([])
    theme.apply(application)
    window = Window(None)
    window.show()
    updates, number = collect(application, window, scenario, 15), 0
    window.streets.use(open_tiles(address))
    window.findChild(QtCore.QTimer, options=Qt.FindChildOption.FindDirectChildrenOnly).stop()  # we tick it
    for hour, size in enumerate([(1366, 768), (1920, 1080), (1920, 1080)], 1):
        window.resize(*size)
        for _ in range(HISTORY_FRAMES):
            feed(window, updates, number := number + 1)
        times_ms = []
        for _ in range(300):
            start = time.perf_counter()
            feed(window, updates, number := number + 1)
            # The map takes one redraw, and the other views another.
            times_ms.append(
                [redraw_ms(application, window, start), redraw_ms(application, window, time.perf_counter())]
            )
        slower, both = (np.percentile(join(times_ms[20:], axis=1), [50, 95]).round() for join in (np.max, np.sum))
        memory_mb = psutil.Process().memory_info().rss / 2**20
        print(
            f"{hour} h, {size[0]}x{size[1]}, median and 95 %: a frame's slower redraw {slower} ms, "
            f"both {both} ms; {memory_mb:.0f} MB"
        )
    window.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, closing(tiles.Server()) as server:
        os.environ |= {"XDG_CACHE_HOME": folder, "no_proxy": "*"}
        main(str(networks.write_scenario(Path(folder), int(sys.argv[1]))) if sys.argv[1:] else "drive", server.address)
