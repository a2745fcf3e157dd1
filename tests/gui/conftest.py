import pytest

from gui import theme
from gui.qt import QtCore
from gui.window import Window
from receiver.support.children import free_endpoint
from tests.gui.driving import User
from tests.helpers import PATIENCE_S


@pytest.fixture
def until(qtbot, qapp):
    """The views take turns, so any that would follow in the next tick is then drawn."""

    def wait(condition):
        qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE_S * 1000)
        for window in qapp.topLevelWidgets():
            if isinstance(window, Window) and window.isVisible() and window.model.view:
                window.docks.draw(whole=True)

    return wait


@pytest.fixture
def open_window(qtbot, qapp, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    theme.apply(qapp)

    def opened():
        settings = QtCore.QSettings(str(tmp_path / "window.ini"), QtCore.QSettings.Format.IniFormat)
        window = Window(settings, free_endpoint(), free_endpoint())
        qtbot.addWidget(window)
        window.resize(1366, 768)
        with qtbot.waitActive(window):
            window.show()
            window.activateWindow()
        return window

    return opened


@pytest.fixture
def window(open_window):
    return open_window()


@pytest.fixture
def user(window, qtbot, until, monkeypatch, request):
    return User(window, qtbot, until, monkeypatch, request.node.name)
