"""The gateway's process: its listener, its timers and its shutdown."""

import asyncio
import time
from contextlib import suppress

from prometheus_client import Gauge

from firmup_domain.clock import SECOND
from firmup_domain.topics import REPORTS
from firmup_runtime.reader import follow
from firmup_runtime.redis import AWAY, connect_redis
from firmup_runtime.service import Service, cannot_listen, first_to_end
from firmup_runtime.status import SessionStatus, Status

from .counters import Counters
from .door import Door
from .link import Link
from .sessions import Sessions

SESSIONS = Gauge("firmup_fix_sessions", "Sessions logged on to this gateway")
_TICK_S = 0.1
_STALLED_READER_S = 3


async def serve(service: Service) -> None:
    config = service.config
    redis = await connect_redis(config)
    counters = Counters(redis, config, service.replica)
    sessions = Sessions(service, counters)
    door = Door(config, sessions.admit)
    async with follow(config, REPORTS, config.kafka.partitions) as tail:
        await sessions.reports.start(tail)
        try:
            listen = asyncio.get_running_loop().create_server
            server = await listen(door.new_connection, *config.listen.fix, reuse_port=True, backlog=1024)
        except OSError as error:
            raise cannot_listen(config.listen.fix, "FIX", error) from None
        service.refresh_status = lambda status: _describe(status, sessions)
        service.announce()
        await first_to_end(
            sessions.forwarder.run(),
            sessions.sender.run(),
            sessions.reports.run(tail),
            sessions.failure,
            _tick(sessions),
            _pulse(sessions, service),
            _renew_leases(sessions, counters),
            _stop(sessions, service, server, door),
        )
    await redis.aclose()


def _connected(sessions: Sessions) -> list[Link]:
    return [link for link in sessions.links.values() if link.line.session.logged_on and not link.connection.reason]


def _describe(status: Status, sessions: Sessions) -> None:
    status.problem = "Redis is not answering" if sessions.outages.redis_away else ""
    status.sessions = [
        SessionStatus(
            link.name,
            link.line.session.settings.begin_string,
            link.connection.address,
            link.since_ns,
            link.line.session.next_in,
            link.line.session.next_out,
        )
        for link in _connected(sessions)
    ]
    SESSIONS.set(len(status.sessions))


async def _tick(sessions: Sessions) -> None:
    while True:
        now_ns = time.time_ns()
        sessions.outages.look(now_ns)
        cause, due_ns = sessions.outages.cause(), now_ns + int(_TICK_S * SECOND)
        sessions.outages.risk_away = False  # so that the next batch asks again
        for link in sessions.links.values():
            if not link.fenced:
                link.line.time_out(now_ns)
                link.line.give_up(now_ns, f"the venue is unavailable: {cause}", sessions.outages.kafka_away)
                if link.speaking and not link.connection.reason:
                    _attend(sessions, link, now_ns)
                sessions.moved(link)
                link.log.flush(now_ns)
                due_ns = min(due_ns, link.line.windows.next_deadline_ns())
        await asyncio.sleep(max(0.001, (due_ns - time.time_ns()) / SECOND))


def _attend(sessions: Sessions, link: Link, now_ns: int) -> None:
    line, connection = link.line, link.connection
    if connection.stalled_s() > _STALLED_READER_S and connection.unsent_bytes > line.settings.max_unsent_bytes:
        connection.abort(f"the peer stopped reading with over {line.settings.max_unsent_bytes:,} bytes unsent")
        return
    if not (connection.paused and line.session.logged_on):  # silence is not the peer's while we are not reading
        line.session.tick(now_ns)
    if line.session.logged_on:
        sessions.rejoin(link)
        if now_ns >= line.state.reset_due_ns:
            line.session.logout("the daily sequence reset: log on again from 1", now_ns)
    if line.safe_next_in != line.state.next_in and time.monotonic() - link.journalled_at > _TICK_S:
        sessions.sender.wake(link)  # a message that got no answer has still used its number


async def _pulse(sessions: Sessions, service: Service) -> None:
    while True:
        await asyncio.sleep(service.config.venue.heartbeat_s)
        sessions.forwarder.pulse()


async def _renew_leases(sessions: Sessions, counters: Counters) -> None:
    """Also how the gateway learns that Redis has gone, and that it is back."""
    while True:
        try:
            await counters.lease([link.name for link in sessions.links.values() if not link.finished.is_set()])
            sessions.outages.redis_away = False
        except AWAY:
            sessions.outages.redis_away = True
        for _ in range(8):
            await asyncio.sleep(_TICK_S)
            if sessions.outages.redis_away:
                break


async def _stop(sessions: Sessions, service: Service, server: asyncio.Server, door: Door) -> None:
    await service.stopping.wait()
    server.close()
    door.close_all()
    for link in _connected(sessions):
        link.line.session.logout("the gateway is stopping", time.time_ns())
        sessions.moved(link)
    for patience_s in (1, 5):
        with suppress(TimeoutError):
            async with asyncio.timeout(patience_s):
                while sessions.holders:
                    await next(iter(sessions.holders.values()))[1].wait()
        for connection, _ in sessions.holders.values():
            connection.abort("the gateway is stopping")
