"""Carries steps to the books: one batch for all sessions, through Redis and then Kafka."""

import asyncio
import secrets
import time
from collections.abc import Callable

from firmup_domain.clock import SECOND
from firmup_domain.machine import Outbox
from firmup_runtime.redis import AWAY
from firmup_runtime.risk import RiskUnavailable
from firmup_runtime.service import Service

from .counters import Counters
from .link import Link
from .outgoing import new_pulse, records_of, tell_both_books

_STALL_NS = SECOND


class Outages:
    """When the venue last failed its subscribers, so that none of them is charged for it."""

    def __init__(self, service: Service) -> None:
        self._writer = service.writer
        self.redis_away = False
        self.risk_away = False
        self.stalled_ns = 0  # Kafka, or this process
        self.any_ns = 0
        self._seen_ns = time.time_ns()

    def look(self, now_ns: int) -> None:
        """Called ten times a second, so a longer gap means that this process was not running."""
        if now_ns - self._seen_ns > _STALL_NS or self.kafka_away:
            self.stalled_ns = self.any_ns = now_ns
        elif self.redis_away or self.risk_away:
            self.any_ns = now_ns
        self._seen_ns = now_ns

    @property
    def kafka_away(self) -> bool:
        return self._writer.stalled_s * SECOND > _STALL_NS

    def cause(self) -> str:
        if self.kafka_away:
            return "Kafka could not be reached"
        if self.redis_away:
            return "Redis could not be reached, so the order could not be checked"
        return "the risk limits could not be checked" if self.risk_away else "the order waited too long"


class Forwarder:
    def __init__(self, service: Service, counters: Counters, outages: Outages, moved: Callable[[Link], None]) -> None:
        self._service = service
        self._counters = counters
        self._outages = outages
        self._moved = moved
        self._links: dict[Link, None] = {}
        self._wake = asyncio.Event()
        self.gateway = f"{service.replica}/{secrets.token_hex(4)}"
        self._pulse = new_pulse(service.config, self.gateway)
        self._pulse_due = True
        self._writing: list[Link] = []

    def wake(self, link: Link) -> None:
        self._links[link] = None
        self._wake.set()

    def pulse(self) -> None:
        self._pulse_due = True
        self._wake.set()

    def is_done_with(self, link: Link) -> bool:
        return not (link.line.queue or link.line.notices or link in self._writing)

    async def run(self) -> None:
        self._wake.set()
        while True:
            await self._wake.wait()
            self._wake.clear()
            self._writing, self._links = list(self._links), {}
            await self._forward([link for link in self._writing if not link.fenced])
            self._writing = []

    async def _forward(self, links: list[Link]) -> None:
        outages, now_ns = self._outages, time.time_ns()
        outages.look(now_ns)
        for link in links:
            link.line.windows.outage_ns = outages.any_ns
        held_up = outages.redis_away or outages.risk_away
        busy = [link.line for link in links if link.line.take_steps(now_ns, held_up)]
        if busy and not outages.redis_away:
            try:
                await self._counters.ask(busy)
            except (*AWAY, RiskUnavailable) as error:
                outages.risk_away = isinstance(error, RiskUnavailable)
                outages.redis_away, outages.any_ns = not outages.risk_away, now_ns
                for line in busy:
                    line.put_back()
            for line in busy:
                if line.should_ask_again(now_ns):
                    line.put_back()
        out = Outbox(self._service.config.kafka.partitions)
        if self._pulse_due:
            self._pulse_due = False
            tell_both_books(out, self._pulse)
        for link in links:
            link.line.forward_notices(out)
            link.line.forward(out)
        if records := records_of(out):
            await self._service.writer.write(records)
        now_ns = time.time_ns()
        for link in links:
            if link.line.in_flight:
                link.line.forwarded(now_ns)
                self._moved(link)
