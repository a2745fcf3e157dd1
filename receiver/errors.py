"""The one error that means "the input is wrong", as opposed to "the program is"."""


class InputError(ValueError):
    """A file, flag or stream cannot be used. The message names the cause; commands exit with status 2."""
