"""Messages are text and references, so that each front end can word them."""

import ast
import logging
import pickle

import pytest

import receiver
from receiver.errors import InputError
from receiver.message import Command, Message, Option, as_in, logged, on_command_line
from tests import prose
from tests.helpers import PAPER
from tests.released import describe


def test_no_message_names_a_flag_or_a_command_as_bare_text():
    assert list(prose.all_bare_mentions()) == []
    assert list(prose.flattened_errors()) == []


@pytest.mark.parametrize(
    ("code", "count"),
    [
        ('InputError(f"{name}: give --rate")', 1),
        ('log.warning("see `eotd-rx scan`")', 1),
        ('on_command_line("give --rate", in_window="give --freq")', 1),
        ('InputError("give ", Option("--rate"), as_in("--rate", "2M"))', 0),
    ],
)
def test_the_search_for_bare_text_finds_it(code, count):
    assert len(list(prose.bare_mentions(ast.parse(code), is_prose=False))) == count


def test_every_reference_is_to_a_real_flag_keyword_or_command():
    commands = {name: flags for name, flags in describe.flags().items() if name.startswith("rx ")}
    named = prose.references("Option")
    assert len(named) > 30
    assert named <= {flag for flags in commands.values() for flag in flags}
    assert {f"rx {name}" for name in prose.references("Command")} <= commands.keys()
    keywords = {keyword for arguments in describe.api().values() for keyword in arguments}
    assert {flag for flag in named if Option(flag).keyword not in keywords} <= {"--json", "--csv", "--nmea", "--listen"}


def test_the_command_lines_wording():
    cause = InputError("give ", Option("--origin", "LAT,LON"), as_in("--origin", "48,11"))
    error = InputError("a.csv: ", cause, on_command_line(", or see ", Command("scan"), in_window="!"))
    assert str(error) == error.args[0] == "a.csv: give --origin LAT,LON, as in --origin 48,11, or see `eotd-rx scan`"
    copy = pickle.loads(pickle.dumps(error))
    assert (str(copy), copy.message, copy.option) == (str(error), error.message, "origin")


def test_plain_text_names_no_option_whatever_it_holds():
    error = InputError("{0} %s --rate")
    assert (str(error), error.option, isinstance(error, ValueError)) == ("{0} %s --rate", None, True)


@pytest.mark.parametrize(
    ("keyword", "value"),
    [
        ("sample_rate_hz", 2.4),
        ("gain_db", 20),
        ("frame_s", 1e9),
        ("origin", "north"),
        ("exclude", ["nowhere"]),
        ("method", "best"),
        ("duration_s", -1),
        ("channel", "left"),
    ],
)
def test_a_program_can_ask_which_option_is_at_fault(keyword, value):
    with pytest.raises(InputError) as caught:
        next(receiver.locate(PAPER, **{keyword: value}))
    assert caught.value.option == keyword


def test_a_warning_keeps_its_references_and_reads_as_text(caplog):
    warning = Message("100 % of ", Option("--gain"))
    logging.getLogger("eotd").warning(warning)
    logging.getLogger("eotd").warning("%d cells", 3)
    assert caplog.messages == ["100 % of --gain", "3 cells"]
    assert list(map(logged, caplog.records)) == [warning, Message("3 cells")]
