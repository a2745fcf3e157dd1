"""The receiver's messages name flags and commands. Here they name the window's own fields and menus."""

import re

from receiver.support.text import printable

_OPTIONS = "File \u25b8 Options"
# Each flag's field, and where that is.
FIELDS = {
    "--rate": ("Sample rate", _OPTIONS),
    "--format": ("Sample format", _OPTIONS),
    "--freq": ("Frequency", _OPTIONS),
    "--gain": ("Gain", _OPTIONS),
    "--antenna": ("Antenna port", _OPTIONS),
    "--bias-tee": ("Bias tee", _OPTIONS),
    "--band": ("Band", _OPTIONS),
    "--signal": ("Signal", _OPTIONS),
    "--offset": ("Carrier offset", _OPTIONS),
    "--channel": ("Channel", _OPTIONS),
    "--conjugate": ("Inverted spectrum", _OPTIONS),
    "--stations": ("Station list", _OPTIONS),
    "--origin": ("Origin", _OPTIONS),
    "--encoding": ("Code page", _OPTIONS),
    "--height": ("Height", _OPTIONS),
    "--frame": ("Frame", _OPTIONS),
    "--near": ("Near", "Network \u25b8 Masts"),
    "--radius": ("Radius", "Network \u25b8 Masts"),
    "--operator": ("Operator", "Network \u25b8 Masts"),
    "--at": ("Receiver's place", "Network \u25b8 Calibrate"),
    "--reference": ("Second source", "Network \u25b8 Reference receiver"),
    "--reference-at": ("Its place", "Network \u25b8 Reference receiver"),
    "--gnss": ("GNSS log", "Network \u25b8 GNSS"),
    "--gnss-offset": ("Time offset", "Network \u25b8 GNSS"),
}
_PHRASES = {
    r", or give --reference and --reference-at for": ", or use Network \u25b8 Reference receiver for",
    r", or give --force to overwrite it": "",
    r"see what `eotd-rx scan` hears": "see what Network \u25b8 Listen hears",
    r"`eotd-rx scan [^`]*--band N`": "a sweep",
    r"`eotd-rx scan`": "Network \u25b8 Listen",
    r"`eotd-rx calibrate`": "Network \u25b8 Calibrate",
    r"`eotd-rx survey`": "Network \u25b8 Survey",
    r"give --remove-drive (\d+)": "remove drive \\1 in Network \u25b8 Drives",
    r"To add it: eotd-rx survey .*": "Add it in Network \u25b8 Survey",
    r"`eotd-rx info`": "File \u25b8 Open a radio",
    r" to every command": "",
    r"as in --[a-z]+ (\S+) --[a-z]+": r"such as \1 and",
    r"as in --[a-z]+": "such as",
    r"--survey\b": "a survey",
}
_FLAG = re.compile(r"(?<![^\s(])(--[a-z][a-z-]*)(?: (?:FILE|LOG|LAT,LON|S|N)\b)?")


def in_window_terms(message: str, at_hand: frozenset[str] = frozenset()) -> str:
    """Fields whose labels are not `at_hand` are followed, once, by where to find them."""
    places: dict[str, None] = {}

    def field(match: re.Match[str]) -> str:
        if match[1] not in FIELDS:
            return match[1].lstrip("-")
        label, place = FIELDS[match[1]]
        if label not in at_hand:
            places[place] = None
        return f"\u201c{label}\u201d"

    for pattern, words in _PHRASES.items():
        message = re.sub(pattern, words, message)
    message = _FLAG.sub(field, message)
    return printable(message + (f" ({'; '.join(places)})" if places else ""))
