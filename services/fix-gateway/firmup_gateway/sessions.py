"""A session's life on this gateway: from its claim at logon to its release after the disconnect."""

import asyncio
import logging
import time
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress

from aiokafka.errors import KafkaError

from firmup_domain import topics
from firmup_domain.clock import SECOND
from firmup_domain.config import Session
from firmup_domain.replica import Record
from firmup_domain.wire import encode
from firmup_fix.codec import Message, parse
from firmup_fix.session import Resend, resend
from firmup_runtime.redis import AWAY
from firmup_runtime.service import Service

from .connection import Connection
from .counters import LEASE_S, Counters
from .fix_log import FixLog
from .forwarder import Forwarder, Outages
from .journal import frames_since, recover
from .line import Line
from .link import Link
from .reports import Reports, is_backed_up
from .sender import MESSAGES, Sender
from .state import Claimed, Written, decode_entry

log = logging.getLogger(__name__)
_RECEIVED = MESSAGES.labels("in")
_MAX_QUEUED_STEPS = 5000
# Answers echo what they answer, so a count of messages alone would let large ones outgrow a journal record.
_ORDINARY_FRAME_BYTES = 512
_MAX_BULK_BYTES = 2**20
_CLOSING_GRACE_S = 0.25  # a peer that reconnects at once can be heard before its old socket's end is
_VENUE_FAULT_NS = 5 * SECOND


class Sessions:
    def __init__(self, service: Service, counters: Counters) -> None:
        self._service = service
        self._config = service.config
        self._counters = counters
        self.outages = Outages(service)
        self.forwarder = Forwarder(service, counters, self.outages, self.moved)
        self.sender = Sender(service, counters, self.outages, self.moved)
        self.reports = Reports(service, self.sender, self.moved)
        self.links: dict[str, Link] = {}  # kept after a disconnect, for its open windows and a quick return
        self.holders: dict[str, tuple[Connection, asyncio.Event]] = {}
        self.failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    def moved(self, link: Link) -> None:
        """Something changed on the link: wakes whoever now has work, and holds back a peer that is too far ahead."""
        line = link.line
        if line.queue or line.notices:
            self.forwarder.wake(link)
        if line.session.outbox and not link.finished.is_set():
            self.sender.wake(link)
        if link.bulk_bytes and not (line.queue or line.in_flight or line.session.outbox):
            link.bulk_bytes = 0
        if line.session.logged_on:
            ahead = len(line.queue) > _MAX_QUEUED_STEPS or link.bulk_bytes > _MAX_BULK_BYTES
            link.connection.pause(ahead or is_backed_up(link))

    async def admit(self, connection: Connection, settings: Session, logon: Message, frames: list[bytes]) -> None:
        """Runs for as long as the connection lives."""
        name, closed = settings.comp_id, asyncio.Event()
        connection.on_closed = closed.set
        if not await self._wait_for_turn(name, connection):
            log.warning("refused a second logon", extra={"session": name, "address": connection.address})
            connection.close("the session is already logged on")
            return
        released = asyncio.Event()
        self.holders[name] = connection, released
        link = None
        try:
            try:
                if await self._lease(name, connection):
                    link = await self._claim(connection, settings, logon.fields[8])
                    await self._log_on(link, frames)
                    await closed.wait()
            except (KafkaError, OSError) as error:
                log.warning("a logon failed for want of Kafka", extra={"session": name, "cause": repr(error)})
            connection.close("the logon could not be completed")
            if link:
                await self._wind_up(link)
            with suppress(*AWAY):
                if not self.outages.redis_away:
                    await self._counters.release(name)
        except Exception as error:
            if not self.failure.done():
                self.failure.set_exception(error)
        finally:
            del self.holders[name]
            released.set()

    async def _wait_for_turn(self, name: str, connection: Connection) -> bool:
        give_up = time.monotonic() + _CLOSING_GRACE_S
        while name in self.holders and not connection.reason:
            holder, released = self.holders[name]
            if not holder.reason and time.monotonic() > give_up:
                return False
            with suppress(TimeoutError):
                await asyncio.wait_for(released.wait(), 0.05)
        return not connection.reason

    async def _lease(self, name: str, connection: Connection) -> bool:
        """Waits out the lease of a gateway that has died. One that is renewed belongs to a live session."""
        give_up = time.monotonic() + LEASE_S + 0.5
        try:
            while not self.outages.redis_away and not await self._counters.lease([name]):
                if connection.reason or time.monotonic() > give_up:
                    log.warning("refused a logon: another gateway holds the session", extra={"session": name})
                    return False
                await asyncio.sleep(0.05)
        except AWAY:
            self.outages.redis_away = True
        return True

    async def _claim(self, connection: Connection, settings: Session, begin_string: str) -> Link:
        name, config = settings.comp_id, self._config
        claim = Record(topics.journal(name), 0, None, encode(Claimed(1, self.forwarder.gateway)))
        [epoch] = await self._service.writer.write([claim])
        old, replayed = self.links.get(name), 0
        spilled: list[Written] = []
        if old and not old.fenced and old.next_offset == epoch:
            state = old.line.state
        else:
            state, validity, replayed = await recover(config, name, epoch)
            with suppress(*AWAY):
                found = [] if self.outages.redis_away else map(decode_entry, await self._counters.spilled(name))
                spilled = [
                    each for each in found if isinstance(each, Written) and (each.epoch, each.number) > validity.last
                ]
            for entry in spilled:
                state.apply(entry)
            state.excuse_windows()
        line = Line(config, settings, begin_string, state, epoch, self.forwarder.gateway)
        folder = self._service.data_dir / "fix-log" if config.fix.log_messages else None
        fix_log = FixLog(folder, name, config.kafka.retention_days)
        link = self.links[name] = Link(line, connection, fix_log, config.kafka.partitions, time.time_ns())
        link.scribe.since_checkpoint = old.scribe.since_checkpoint if old and state is old.line.state else replayed
        if spilled:
            await self.sender.adopt(link, spilled)
        return link

    async def _log_on(self, link: Link, frames: list[bytes]) -> None:
        line, connection = link.line, link.connection
        if line.prepare_logon(frames[0], time.time_ns()):
            await self.reports.catch_up(link)
            if line.session.next_out > 1:
                await self.sender.flush(link)
        if connection.reason or link.fenced:
            return
        connection.resend = lambda wanted: self._resend(link, wanted)
        connection.on_frames = lambda more: self._receive(link, more)
        link.speaking = True
        line.log_on(frames[0], time.time_ns())
        link.log.add("in ", frames[:1], time.time_ns())
        self._receive(link, frames[1:])
        if line.session.logged_on:
            log.info("logged on", extra={"session": link.name, "address": connection.address})
            self.rejoin(link)

    def rejoin(self, link: Link) -> None:
        async def catch_up() -> None:
            try:
                await self.reports.rejoin(link)
            except (KafkaError, OSError) as error:
                log.warning("could not read waiting reports yet", extra={"session": link.name, "cause": repr(error)})
            finally:
                link.catching_up = None

        if link.line.in_step and not link.following and not link.catching_up:
            link.catching_up = asyncio.create_task(catch_up())

    def _receive(self, link: Link, frames: list[bytes]) -> None:
        now_ns, receive = time.time_ns(), link.line.receive
        for frame in frames:
            receive(frame, now_ns)
        link.bulk_bytes += sum(size for size in map(len, frames) if size > _ORDINARY_FRAME_BYTES)
        self.moved(link)
        _RECEIVED.inc(len(frames))
        link.log.add("in ", frames, now_ns)

    async def _resend(self, link: Link, wanted: Resend) -> AsyncGenerator[bytes, None]:
        settings, due = link.line.session.settings, wanted.begin
        try:
            await self.sender.flush(link)  # Kafka may be behind what has been sent, if Redis has been standing in
            start = link.line.state.resend_from(due)
            async with aclosing(frames_since(self._config, link.name, start, link.next_offset)) as stored:
                waiting: list[bytes] = []
                async for frames in stored:
                    waiting += frames
                    last = min(parse(waiting[-1]).seq, wanted.end) if waiting else 0
                    if last < due:
                        waiting = []
                    elif last == wanted.end or len(waiting) >= 1000:
                        yield self._logged(link, list(resend(settings, waiting, due, last, time.time_ns())))
                        waiting, due = [], last + 1
                        if due > wanted.end:
                            return
                yield self._logged(link, list(resend(settings, waiting, due, wanted.end, time.time_ns())))
        except (KafkaError, OSError) as error:
            self.outages.stalled_ns = time.time_ns()
            link.connection.abort(f"a resend failed for want of Kafka: {error!r}")

    def _logged(self, link: Link, frames: list[bytes]) -> bytes:
        link.log.add("out", frames, time.time_ns())
        return b"".join(frames)

    async def _wind_up(self, link: Link) -> None:
        line = link.line
        self.outages.look(time.time_ns())
        lately_ns = max(link.since_ns, time.time_ns() - _VENUE_FAULT_NS)
        venue_fault = self._service.stopping.is_set() or self.outages.stalled_ns > lately_ns
        if link.catching_up:
            await link.catching_up
        self.reports.unfollow(link)
        line.session.disconnected()
        await self._forwarded(link)
        line.announce("lost" if venue_fault else "left")
        await asyncio.gather(self._forwarded(link), self.sender.flush(link))
        link.finished.set()
        link.log.flush(time.time_ns())
        with suppress(*AWAY):
            if not (self.outages.redis_away or link.fenced):
                await self._counters.clear_spill(link.name)
        log.info("disconnected", extra={"session": link.name, "cause": link.connection.reason})

    async def _forwarded(self, link: Link) -> None:
        self.moved(link)
        while not link.fenced and not self.forwarder.is_done_with(link):
            await asyncio.sleep(0.005)
