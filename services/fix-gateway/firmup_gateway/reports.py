"""Brings each session its reports: live from one tail of the whole topic, or by catching up from its cursor."""

import asyncio
import logging
import time
from collections.abc import Callable

import msgspec
from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from firmup_domain.clock import at, toronto_date
from firmup_domain.topics import REPORTS
from firmup_runtime.reader import open_reader
from firmup_runtime.service import Service

from .line import decode_reports
from .link import Link
from .sender import Sender

log = logging.getLogger(__name__)
_MAX_UNJOURNALLED_FRAMES = 10_000


def is_backed_up(link: Link) -> bool:
    """Its reports then wait in Kafka, so a burst costs a slow reader time and the gateway no memory."""
    line = link.line
    return (
        link.connection.unsent_bytes > line.settings.max_unsent_bytes
        or len(line.session.outbox) > _MAX_UNJOURNALLED_FRAMES
    )


class Reports:
    def __init__(self, service: Service, sender: Sender, moved: Callable[[Link], None]) -> None:
        self._service = service
        self._sender = sender
        self._moved = moved
        self._next: list[int] = []  # the tail's place in each partition
        self._following: dict[bytes, Link] = {}
        self._undecodable: list[tuple[ConsumerRecord, str]] = []
        sender.cursor_of = self.cursor_of

    async def start(self, consumer: AIOKafkaConsumer) -> None:
        partitions = range(self._service.config.kafka.partitions)
        self._next = [await consumer.position(TopicPartition(REPORTS, partition)) for partition in partitions]

    def cursor_of(self, link: Link) -> int:
        cursor = link.line.state.cursor
        return max(cursor, self._next[link.reports_partition]) if link.following else cursor

    def _follow(self, link: Link) -> None:
        if link.line.session.logged_on and not link.connection.reason:
            link.following = True
            self._following[link.name.encode()] = link

    def unfollow(self, link: Link) -> None:
        if link.following:
            link.line.state.cursor, link.following = self.cursor_of(link), False
            del self._following[link.name.encode()]

    async def run(self, consumer: AIOKafkaConsumer) -> None:
        while True:
            batches = await consumer.getmany(timeout_ms=10_000)
            now_ns = time.time_ns()
            moved: dict[Link, None] = {}
            for place, records in batches.items():
                for record in records:
                    link = self._following.get(record.key)
                    if link and record.offset >= link.line.state.cursor:
                        if not link.line.session.logged_on or link.connection.reason or is_backed_up(link):
                            self._next[place.partition] = record.offset
                            self.unfollow(link)
                        else:
                            self._deliver(link, record, now_ns, catching_up=False)
                            moved[link] = None
                self._next[place.partition] = records[-1].offset + 1
            for link in moved:
                self._moved(link)
            while self._undecodable:
                await self._service.set_aside(*self._undecodable.pop(0))

    def _deliver(self, link: Link, record: ConsumerRecord, now_ns: int, catching_up: bool) -> None:
        try:
            link.line.deliver(decode_reports(record.value or b""), now_ns, catching_up)
        except msgspec.DecodeError as error:
            self._undecodable.append((record, str(error)))

    async def catch_up(self, link: Link) -> None:
        """Delivers what is waiting, up to the live tail as it was a moment ago, or until the connection closes."""
        state, partition, key = link.line.state, link.reports_partition, link.name.encode()
        if state.cursor >= self._next[partition]:
            return
        async with open_reader(self._service.config, REPORTS, partition) as reader:
            if state.cursor < 0:  # its first logon ever
                state.cursor = await reader.offset_at(at(toronto_date(time.time_ns())))
            elif state.cursor < (first := await reader.first_offset()):
                log.error("reports may have expired while a session was away", extra={"session": link.name})
                state.cursor = first
            while state.cursor < self._next[partition]:
                async for record in reader.read(state.cursor, self._next[partition]):
                    if record.key == key:
                        if not await self._make_room(link):
                            return
                        self._deliver(link, record, time.time_ns(), catching_up=True)
                        self._moved(link)
                    state.cursor = record.offset + 1
            self._follow(link)  # before the reader closes, since the tail moves on meanwhile

    async def rejoin(self, link: Link) -> None:
        """Catches up and then follows the live tail."""
        await self.catch_up(link)
        if link.line.state.cursor >= self._next[link.reports_partition]:
            self._follow(link)

    async def _make_room(self, link: Link) -> bool:
        while is_backed_up(link) and not link.connection.reason:
            await asyncio.sleep(0.01)
        return not link.connection.reason
