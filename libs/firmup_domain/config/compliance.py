"""Settings of the compliance service."""

from .base import Section


class Compliance(Section):
    pass
