"""The line above the plots."""

import pytest

from gui.views.status import _distrusted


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
