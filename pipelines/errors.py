"""Errors that end a command with a message and no traceback."""


class CommandError(ValueError):
    """A command cannot go on. The message gives the cause and the remedy."""


def explain_os_error(error: OSError) -> str:
    """Return a one-line message, with a remedy, for a file that cannot be read or written."""
    return f"{error.filename or 'A file'}: {error.strerror or error}. Check the path and the free space."
