"""The error that the command line prints without a traceback."""


class InputError(ValueError):
    """Bad input. The message names the file, the place, the cause and, where there is one, the remedy."""
