"""The line above the plots."""

import pytest

from gui import theme
from gui.model import Model
from gui.views.status import Headline, _distrusted
from receiver.report import Report


@pytest.mark.parametrize(
    ("names", "words"),
    [
        ([], ""),
        (["M3", "M4"], "; distrusts M3, M4"),
        ([f"262-01-40512-2744832{at}" for at in range(4)], "; distrusts 4"),
    ],
)
def test_distrusted_stations_are_named_only_while_the_line_has_room(names, words):
    assert _distrusted(names) == words


def test_summaries_that_wrap_by_turns_keep_one_height_until_the_width_changes(qtbot, qapp):
    theme.apply(qapp)
    qtbot.addWidget(headline := Headline(model := Model()))
    headline.show()

    def height(reason, width):
        model.report = Report(0.0, None, reason, None, [])
        headline.resize(width, headline.height())
        headline.draw(None, None)
        return headline.height()

    short, tall = height("short", 600), height("a long reason " * 8, 600)
    assert short < tall == height("short", 600)
    assert height("short", 610) == short
