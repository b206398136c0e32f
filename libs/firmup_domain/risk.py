"""Pre-trade risk limits."""

from typing import NamedTuple

from .orders import Order, Report


class RiskCheck(NamedTuple):
    order: Order
    sponsors: tuple[str, ...]  # of its session; any may grant access while the order names no broker
    replaces: Report | None  # the last report on the order that a replace changes
