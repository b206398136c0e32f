"""The one error that users are meant to read."""


class UserError(Exception):
    """Bad input or a missing server. Shown as its message alone, never as a traceback."""
