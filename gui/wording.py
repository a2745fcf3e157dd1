"""The receiver's messages in the window's terms: its options as fields, and its commands as the menus' entries."""

from collections.abc import Iterable

from receiver.message import Advice, Command, Menu, Message, Option, Part
from receiver.options import BY_FLAG
from receiver.support.text import printable

# Each flag's field, and the menu's entry that leads to it.
FIELDS = {
    **{flag: (item.label, "Masts" if item.only_for == "export" else "Options") for flag, item in BY_FLAG.items()},
    "--band": ("Band", "Options"),
    "--signal": ("Signal", "Options"),
    "--stations": ("Station list", "Options"),
    "--height": ("Height", "Options"),
    "--frame": ("Frame", "Options"),
    "--at": ("Receiver's place", "Calibrate"),
    "--reference": ("Second source", "Reference receiver"),
    "--reference-at": ("Its place", "Reference receiver"),
    "--gnss": ("GNSS log", "GNSS"),
    "--gnss-offset": ("Time offset", "GNSS"),
}
# The options that the window has no field for.
WORDS = {"--survey": "a survey", "--listen": "listening"}
# The menu's entry that does each command's work.
ENTRIES = {
    "scan": "Listen",
    "calibrate": "Calibrate",
    "survey": "Survey",
    "info": "Open a radio",
    "observe": "Save observables",
}
_FILE_MENU = ("Options", "Open a radio", "Save observables")


def menu_path(entry: str) -> str:
    return f"{'File' if entry in _FILE_MENU else 'Network'} \u25b8 {entry}"


def in_window_terms(message: str | Message, at_hand: frozenset[str] = frozenset()) -> str:
    """Fields whose labels are not `at_hand` are followed, once, by where to find them."""
    places: dict[str, None] = {}

    def words(parts: Iterable[Part]) -> str:
        return "".join(map(word, parts))

    def word(part: Part) -> str:
        match part:
            case Option(flag) if flag in FIELDS:
                label, entry = FIELDS[flag]
                if label not in at_hand:
                    places[menu_path(entry)] = None
                return f"\u201c{label}\u201d"
            case Option(flag):
                return WORDS.get(flag, flag.lstrip("-"))
            case Command(name) if name in ENTRIES:
                return menu_path(ENTRIES[name])
            case Menu(entry):
                return menu_path(entry)
            case Advice():
                return words(part.window)
        return str(part)

    text = words(Message(message).parts)
    return printable(text + (f" ({'; '.join(places)})" if places else ""))
