"""The source's and the list's options are declared once, and reach the API and the commands whole."""

import inspect
import os
import pydoc
import subprocess
import sys

import pytest

import eotd
from receiver import options
from receiver.options import LIST, SOURCE
from tests.helpers import PAPER, ROOT, rx

TAKEN = {
    ("locate", "run"): SOURCE + LIST,
    ("observe", "observe"): SOURCE + LIST,
    ("survey", "survey"): SOURCE + LIST,
    ("calibrate", "calibrate"): SOURCE + LIST,
    ("navigate", "solve"): LIST,
    ("solve", "solve"): LIST,
    ("scan", "scan"): SOURCE,
    ("info", "info"): SOURCE,
    ("record", "record"): SOURCE,
}


def test_type_checkers_are_told_of_every_option():
    for keywords, declared in options.BY_KEYWORDS.items():
        assert keywords.__annotations__ == {option.keyword: option.kind for option in declared}


@pytest.mark.parametrize(("name", "command"), TAKEN)
def test_help_lists_every_option(name, command):
    function = getattr(eotd, name)
    parameters, manual = inspect.signature(function).parameters, pydoc.render_doc(function)
    usage = " ".join(rx(command, "--help").out.split())
    assert "**" not in manual
    for option in TAKEN[name, command]:
        found = parameters[option.keyword]
        assert (found.kind, found.default) == (found.KEYWORD_ONLY, option.default)
        assert f"{option.keyword}:" in manual
        assert " ".join(f"{option.flag} {option.metavar} {option.help}".split()) in usage


@pytest.mark.parametrize(("function", "keyword"), [("locate", "gain"), ("info", "radius_m"), ("solve", "gain_db")])
def test_a_keyword_that_is_not_the_functions_is_refused_at_once(function, keyword):
    with pytest.raises(TypeError, match=f"unexpected keyword argument '{keyword}'"):
        getattr(eotd, function)(PAPER, **{keyword: 1})


def test_flags_reach_the_source():
    flags = ("--rate", "16M", "--freq", "806M", "--offset", "1k", "--conjugate")
    facts = {fact["origin"]: fact["value"] for fact in rx("info", PAPER, *flags, "--json").lines}
    assert [facts[flag] for flag in flags[::2]] == ["16 Msps", "806 MHz", "1 kHz", "inverted"]


def test_mypy_checks_a_callers_keywords(tmp_path):
    calls = ["locate('a', gain_db=3, origin=(48, 11))", "locate('a', gain=3)", "scan('a', gain_db='high')"]
    (tmp_path / "caller.py").write_text("import receiver\n" + "".join(f"receiver.{call}\n" for call in calls))
    words = [sys.executable, "-m", "mypy", "--follow-imports=silent", "--no-site-packages", "--ignore-missing-imports"]
    told = subprocess.run(
        [*words, "caller.py"], cwd=tmp_path, env=os.environ | {"MYPYPATH": str(ROOT)}, capture_output=True, text=True
    )
    assert [line.split(":")[1] for line in told.stdout.splitlines() if ": error:" in line] == ["3", "4"], told.stdout
