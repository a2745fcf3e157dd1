"""Errors, warnings and news that each front end can put in its own terms.

A message is a row of plain text and references to options and commands:

    InputError(f"{name} does not say its sample rate: give ", Option("--rate"))
    log.warning(Message("the receiver hardly moved; see ", Command("calibrate")))

`str` gives the command line's wording, and gui/wording.py gives the window's. Plain text is never searched or
rewritten, so it may hold any file's name or content.
"""

import logging
from collections.abc import Iterator

import msgspec

from receiver.options import BY_FLAG

# The API's keyword for each flag that is neither spelt like it nor declared with it in options.py.
_KEYWORDS = {
    "--frame": "frame_s",
    "--start": "start_s",
    "--height": "height_m",
    "--period": "period_s",
    "--gnss-offset": "gnss_offset_s",
    "--remove-drive": "remove_drives",
}


class Option(msgspec.Struct, frozen=True, tag=True):
    """A flag of `eotd-rx`, which is a keyword in the API and a field in the window."""

    flag: str
    placeholder: str = ""  # such as LAT,LON: it follows the flag, and a field needs none

    @property
    def keyword(self) -> str:
        if self.flag in BY_FLAG:
            return BY_FLAG[self.flag].keyword
        return _KEYWORDS.get(self.flag) or self.flag.removeprefix("--").replace("-", "_")

    def __str__(self) -> str:
        return f"{self.flag} {self.placeholder}".rstrip()


class Command(msgspec.Struct, frozen=True, tag=True):
    """A command of `eotd-rx`, which is a menu's entry in the window."""

    name: str

    def __str__(self) -> str:
        return f"`eotd-rx {self.name}`"


class Menu(msgspec.Struct, frozen=True, tag=True):
    """An entry of the window's menus, for the window's half of an Advice."""

    entry: str

    def __str__(self) -> str:
        return self.entry


class Advice(msgspec.Struct, frozen=True, tag=True):
    """Words that differ between the front ends. `on_command_line` makes one."""

    command_line: "tuple[Part, ...]"
    window: "tuple[Part, ...]"

    def __str__(self) -> str:
        return "".join(map(str, self.command_line))


Part = str | Option | Command | Menu | Advice  # these pass between processes as JSON


class Message:
    def __init__(self, *pieces: object) -> None:
        """A piece that is a message, or an error made from one, keeps its references. Any other becomes text."""
        self.parts = tuple(part for piece in pieces for part in _parts(piece) if part != "")

    def options(self) -> Iterator[Option]:
        """Those that the command line's wording names, in order."""
        for part in self.parts:
            if isinstance(part, Option):
                yield part
            elif isinstance(part, Advice):
                yield from Message(*part.command_line).options()

    def __str__(self) -> str:
        return "".join(map(str, self.parts))

    def __repr__(self) -> str:
        return f"Message{self.parts!r}"

    def __bool__(self) -> bool:
        return bool(self.parts)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Message) and self.parts == other.parts

    def __hash__(self) -> int:
        return hash(self.parts)


def _parts(piece: object) -> tuple[Part, ...]:
    if isinstance(piece, Part):
        return (piece,)
    message = getattr(piece, "message", piece)
    return message.parts if isinstance(message, Message) else (str(piece),)


def on_command_line(*pieces: object, in_window: str | Message = "") -> Advice:
    """Advice that only suits the command line, and what the window says in its place."""
    return Advice(Message(*pieces).parts, Message(in_window).parts)


def as_in(flag: str, value: str) -> Advice:
    """An example of an option's value."""
    return on_command_line(f", as in {flag} {value}", in_window=f", such as {value}")


def any_of(*flags: str) -> Message:
    return _row(flags, " or ")


def all_of(*flags: str) -> Message:
    return _row(flags, " and ")


def _row(flags: tuple[str, ...], conjunction: str) -> Message:
    listed = [piece for flag in flags[:-1] for piece in (", ", Option(flag))]
    return Message(*listed[1:], conjunction, Option(flags[-1]))


def logged(record: logging.LogRecord) -> Message:
    return record.msg if isinstance(record.msg, Message) else Message(record.getMessage())
