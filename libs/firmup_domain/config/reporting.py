"""Settings of the reporting service."""

from .base import Section


class Reporting(Section):
    pass
