"""The advice with which a report's reason may end.

A reason is plain text, in JSON and in stored files, so it cannot hold a message's references. One that names an option
or a command therefore ends with one of these, as in f"no pilot found: {CHECK_SIGNAL}", and the window looks it up here.
"""

from receiver.message import Command, Menu, Message, Option, on_command_line

CHECK_SIGNAL = Message("check ", Option("--signal"), ", or see what ", Command("scan"), " hears")
MEASURE_RTDS = Message(
    "Either measure the RTDs at a known place with ",
    Command("calibrate"),
    ", or ",
    on_command_line("give --reference and --reference-at", in_window=Message("use ", Menu("Reference receiver"))),
    " for a second receiver",
)
MEND_CLOCKS = Message("their clocks have moved, which a stretch with ", Option("--gnss"), " mends")

_ENDINGS = {str(advice): advice for advice in (CHECK_SIGNAL, MEASURE_RTDS, MEND_CLOCKS)}


def reason_message(reason: str) -> Message:
    for ending, advice in _ENDINGS.items():
        if reason.endswith(ending):
            return Message(reason.removesuffix(ending), advice)
    return Message(reason)
