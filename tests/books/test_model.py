"""The venue against the naive model."""

from collections import Counter

import pytest

from .lockstep import Lockstep
from .workload import RULEBOOKS

SEEDS = 80


@pytest.mark.parametrize("rulebook", RULEBOOKS)
def test_subscribers_get_what_the_rules_say(rulebook):
    seen = sum((Lockstep(seed).run() for seed in range(RULEBOOKS.index(rulebook), SEEDS, 4)), Counter())
    kinds = ("accepted", "rejected", "replaced", "cancel-rejected", "cancelled", "expired", "invited", "fill")
    assert min(seen[kind] for kind in (*kinds, "corrected")) >= 10, f"the workload has gone thin: {seen}"
