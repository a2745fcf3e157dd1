"""The one error that means "the input is wrong", as opposed to "the program is"."""

from receiver.message import Message


class InputError(ValueError):
    """A file, flag or stream cannot be used. The message names the cause; commands exit with status 2.

    `option` is the keyword to give or to mend, such as "sample_rate_hz", or None if the fault lies in no option.
    """

    def __init__(self, *pieces: object, option: str | None = None) -> None:
        """The pieces are a Message's. The option at fault is the first that they name, unless it is stated."""
        self.message = Message(*pieces)
        self.option = option or next((named.keyword for named in self.message.options()), None)
        super().__init__(str(self.message))
