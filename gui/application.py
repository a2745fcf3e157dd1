"""The Qt application around the window."""

import os
import signal
import sys
import traceback
from pathlib import Path
from types import TracebackType

from gui import theme
from gui.launch import Launch
from gui.qt import QtCore, QtWidgets
from gui.streets.sources import TileSource
from gui.window import Window

_SETTLE_MS = 200


def _on_qt_message(kind: QtCore.QtMsgType, context: object, message: str | None) -> None:
    if kind == QtCore.QtMsgType.QtFatalMsg:  # Qt would abort with a core dump
        print(
            f"eotd-gui: error: cannot open a window on display {os.environ.get('DISPLAY')!r}",
            file=sys.stderr,
            flush=True,
        )
        os._exit(1)
    if kind == QtCore.QtMsgType.QtCriticalMsg:
        print(f"warning: {message}", file=sys.stderr)


def show_window(
    launch: Launch,
    reports: str,
    truth: str | None,
    size: tuple[int, int] | None,
    screenshot: Path | None,
    after_s: float,
    tiles: TileSource | None = None,
) -> None:
    QtCore.qInstallMessageHandler(_on_qt_message)
    application = QtWidgets.QApplication(["eotd-gui"])
    for kind in (signal.SIGINT, signal.SIGTERM):  # before Qt calls any Python, where an exception would abort it
        signal.signal(kind, lambda *_: QtCore.QTimer.singleShot(0, application.quit))
    theme.apply(application)
    window = Window(None if screenshot else QtCore.QSettings("eotd", "window"), reports, truth)

    def on_exception(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        traceback.print_exception(kind, error, trace)  # PyQt would abort, and take a recording in progress with it
        window.error = f"Something went wrong in the window: {error!r}"

    def take_screenshot(path: Path, was_starting: bool = False) -> None:
        """It waits for the first frame of the window's own receiver, and then for the views to be laid out."""
        starting = window.processes is not None and not window.processes.failure() and window.model.report is None
        if starting or was_starting:
            QtCore.QTimer.singleShot(_SETTLE_MS, lambda: take_screenshot(path, starting))
        else:
            window.export_picture(path)
            application.quit()

    sys.excepthook = on_exception
    if size or screenshot:
        window.resize(*size or (1366, 768))
    window.launch = launch
    window.streets.use(tiles)
    window.show()
    try:
        if launch.name:
            window.start(launch)
        if screenshot:
            QtCore.QTimer.singleShot(round(after_s * 1000), lambda: take_screenshot(screenshot))
        application.exec()
    finally:
        window.close()
    if screenshot and window.error:
        raise OSError(window.error)
