"""The configuration file."""

from .base import Address
from .fix import Session
from .load import load_config, parse_config
from .venue import Config

__all__ = ["Address", "Config", "Session", "load_config", "parse_config"]
