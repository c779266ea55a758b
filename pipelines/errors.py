"""Errors that end a command with a message and no traceback."""


class CommandError(ValueError):
    """A command cannot go on. The message gives the cause and the remedy."""
