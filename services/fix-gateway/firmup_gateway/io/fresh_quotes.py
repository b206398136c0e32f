"""Holds a batch of orders until marketdata has acted on all that `firmup.feed` held when they were received."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any

from aiokafka.errors import KafkaError
from prometheus_client import Counter, Histogram
from redis.asyncio import Redis

from firmup_domain.config import Config
from firmup_domain.log.topics import FEED
from firmup_domain.views import forwarded_key
from firmup_runtime.direct.topic import Topic, open_topic
from firmup_runtime.host import LATENCY_BUCKETS
from firmup_runtime.redis import AWAY, position_key

WAIT = Histogram(
    "firmup_fresh_quote_wait_seconds", "How long a batch of orders was held for marketdata", buckets=LATENCY_BUCKETS
)
GAVE_UP = Counter(
    "firmup_fresh_quote_timeouts", "Batches of orders that went to a book before marketdata had caught up"
)
_KAFKA_PATIENCE_S = 2


class FreshQuotes:
    """For one batch at a time."""

    def __init__(self, config: Config, feed: Topic, redis: Redis) -> None:
        partitions = range(config.kafka.partitions)
        self._feed = feed
        self._redis: Any = redis
        self._patience_s = config.marketdata.fresh_quote_wait_s
        self._keys = [position_key("marketdata", each) for each in partitions] + list(map(forwarded_key, partitions))
        self._positions = [0] * len(partitions)  # as last read; the true ones are no lower
        self._forwarded: list[bytes | None] = []
        self._stuck_at: dict[int, int] = {}

    async def ahead(self) -> dict[int, int]:
        """By partition, the feed's end wherever marketdata has not reached it in time. Call it once orders are in."""
        began, forwarded = time.monotonic(), self._forwarded
        ends = await self._ends()
        if not self._behind(ends):
            return {}
        give_up = time.monotonic() + self._patience_s
        await self._wait_for(ends, give_up)
        if self._forwarded != forwarded:
            # A record on the wrong partition has been passed on to the right one, beyond the end that we read.
            ends = await self._ends()
            await self._wait_for(ends, give_up)
        WAIT.observe(time.monotonic() - began)
        if behind := self._behind(ends):
            GAVE_UP.inc()
        self._stuck_at = {partition: self._positions[partition] for partition in behind}
        return behind

    def _behind(self, ends: list[int]) -> dict[int, int]:
        return {partition: end for partition, end in enumerate(ends) if self._positions[partition] < end}

    async def _ends(self) -> list[int]:
        try:
            return await self._feed.offsets(patience_s=_KAFKA_PATIENCE_S)
        except (KafkaError, OSError):
            # The feed cannot be read, so no quote counts until marketdata has been heard from again.
            await self._read_positions()
            return [position + 1 for position in self._positions]

    async def _wait_for(self, ends: list[int], give_up: float) -> None:
        pause_s = 0.0005
        while await self._read_positions() and time.monotonic() < give_up:
            # Waiting again for a partition that has not moved since the last time would only slow every order.
            if all(self._stuck_at.get(partition) == self._positions[partition] for partition in self._behind(ends)):
                return
            await asyncio.sleep(pause_s)
            pause_s = min(pause_s * 1.5, 0.01)

    async def _read_positions(self) -> bool:
        try:
            found = await self._redis.mget(self._keys)
        except AWAY:
            return False
        count = len(self._positions)
        self._positions = [max(known, int(read or 0)) for known, read in zip(self._positions, found, strict=False)]
        self._forwarded = found[count:]
        return True


@asynccontextmanager
async def watch_feed(config: Config, redis: Redis) -> AsyncIterator[Callable[[], FreshQuotes | None]]:
    if not config.marketdata.fresh_quotes:
        yield lambda: None
        return
    async with open_topic(config, FEED) as feed:
        yield lambda: FreshQuotes(config, feed, redis)
