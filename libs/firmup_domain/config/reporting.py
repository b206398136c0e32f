"""Settings of the reporting service."""

from pydantic import Field

from .base import Section


class Reporting(Section):
    files_delay_s: float = Field(60, ge=0, le=6 * 3600)  # after the VWAP correction, and again after midnight
    publish_every_s: float = Field(0.25, ge=0, le=1)  # the least time between two small transactions on a partition
