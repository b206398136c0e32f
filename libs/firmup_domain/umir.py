"""The regulatory and account fields that ride on an order as FIX text."""

from collections.abc import Mapping
from functools import lru_cache

NAMES = {
    1: "account",
    6750: "account_type",
    6751: "trader",
    6757: "jitney",
    6761: "anonymous",
    6763: "regulation_id",
    7729: "short_marking_exempt",
    8025: "client_account",
    8026: "algo_id",
    8027: "client_lei",
    8028: "dealer_lei",
    1724: "origination",
    2883: "routing_arrangement",
}


@lru_cache(maxsize=4096)
def values(tags: str) -> Mapping[int, str]:
    pairs = (field.partition("=") for field in tags.split("\x01") if field)
    return {int(tag): value for tag, _, value in pairs}


@lru_cache(maxsize=4096)
def named(tags: str) -> Mapping[str, str]:
    return {NAMES[tag]: value for tag, value in values(tags).items()}
