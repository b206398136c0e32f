"""Proves that five accounts of a day's trades agree, or names each trade on which they do not."""

from .compare import Break, Reconciliation
from .run import reconcile

__all__ = ["Break", "Reconciliation", "reconcile"]
