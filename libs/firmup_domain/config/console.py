"""Settings of the console service."""

from .base import Section


class Console(Section):
    pass
