import math
import re
import subprocess
import sys

import pytest

from tests.helpers import CAPTURES, ROOT, read_rows


def printed(name):
    return subprocess.check_output([sys.executable, ROOT / "examples" / name], text=True).splitlines()


def numbers(line):
    return [float(word) for word in re.findall(r"-?\d+\.?\d*", line)]


def test_locate():
    lines = printed("locate.py")
    assert len(lines) == 8
    for time_s, *place_m in map(numbers, lines):
        assert place_m == pytest.approx([400 + 5 * time_s] * 2, abs=2)


def test_observables():
    lines = printed("observables.py")
    assert len(lines) == 8
    for time_s, *place_m, used in map(numbers, lines):
        assert place_m == pytest.approx([400 + 5 * time_s] * 2, abs=2) and used <= 5


def test_scan():
    codes = [int(numbers(line)[0]) for line in printed("scan.py")]
    assert codes[0] == 21 and len(codes) >= 4
    assert set(codes) <= {int(row["code"]) for row in read_rows(CAPTURES / "lte_rtl.stations.csv")}


def test_survey():
    """The drive starts 400 m east and north of 48.8738, 2.295."""
    summary, first, *rest = printed("survey.py")
    _, lat, lon = numbers(first)
    assert (summary, len(rest)) == ("6 cells on 6 sites", 4)
    assert math.dist(((lon - 2.295) * 73_360, (lat - 48.8738) * 111_210), (400, 400)) < 20
