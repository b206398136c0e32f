"""The process around the machine: the Redis mirror, mail, report files and metrics."""

import asyncio
from functools import partial

from prometheus_client import Counter, Gauge
from redis.asyncio import Redis

from firmup_domain import topics
from firmup_domain.replica import Record, Replica
from firmup_domain.wire import opaque_id, pack
from firmup_runtime.host import Host, Sink
from firmup_runtime.redis import new_redis
from firmup_runtime.service import Service

from . import reports
from .courier import Courier
from .events import Done
from .machine import Compliance
from .mail import Postman
from .mirror import Mirror
from .opening import opening
from .state import Filing, Mail
from .sweeper import Sweeper

INVITATIONS = Counter("firmup_invitations", "Invitations sent", ["rulebook"])
FALL_DOWNS = Counter("firmup_fall_downs", "Invitations declined or timed out", ["rulebook"])
MAIL_DROPPED = Counter("firmup_mail_dropped", "Notices pushed out of a full outbox")
MAIL_WAITING = Gauge("firmup_mail_waiting", "Notices not yet sent", ["partition"])
REPORTS_WAITING = Gauge("firmup_compliance_reports_waiting", "Reports not yet written", ["partition"])
_BY_RULEBOOK = {"invitations": INVITATIONS, "fall-downs": FALL_DOWNS}


class ComplianceSink(Sink[Compliance]):
    def __init__(self, service: Service, replica: Replica[Compliance], redis: Redis, postman: Postman | None) -> None:
        super().__init__(service, replica)
        self._redis = redis
        self._postman = postman
        self._mirror = Mirror(redis, replica)
        self._counted_to: int | None = None  # what an earlier owner's metrics covered
        self._couriers: list[Courier[Mail] | Courier[Filing]] = []
        self._tasks: list[asyncio.Task[None]] = []
        self.problem = self._mirror.problem

    async def open(self) -> None:
        self._counted_to = await self._mirror.stored_position()

    def consumed(self, offset: int) -> None:
        if tolls := self.machine.tolls:
            if self.caught_up or (self._counted_to is not None and offset >= self._counted_to):
                for (kind, rulebook), count in tolls.items():
                    (_BY_RULEBOOK[kind].labels(rulebook) if rulebook else MAIL_DROPPED).inc(count)
            tolls.clear()

    async def flush(self) -> None:
        if self.caught_up:
            await self._follow(always=not self._tasks)

    async def poll(self) -> None:
        await self._follow(always=True)
        for task in self._tasks:
            if task.done():
                task.result()
        MAIL_WAITING.labels(self.machine.partition).set(len(self.machine.state.mail))
        REPORTS_WAITING.labels(self.machine.partition).set(len(self.machine.state.filings))

    async def close(self) -> None:
        self._mirror.close()
        for task in self._tasks:
            task.cancel()
        for gauge in (MAIL_WAITING, REPORTS_WAITING):
            gauge.labels(self.machine.partition).set(0)

    async def _follow(self, *, always: bool) -> None:
        if not self._tasks:
            self._start_tasks()
        await self._mirror.flush(always=always)
        if self._mirror.lost:
            await self._mirror.flush(always=True)
        if self.problem != self._mirror.problem:
            self.problem = self._mirror.problem
            self.service.announce()
        for courier in self._couriers:
            courier.stir()

    def _start_tasks(self) -> None:
        """Not before the log is read to its end, which says what has been sent already."""
        state = self.machine.state
        self._couriers = [Courier("write a report", state.filings, self._write_report, self._record)]
        if self._postman:
            self._couriers.append(
                Courier("send a notice", state.mail, partial(self._send, self._postman), self._record)
            )
        sweeper = Sweeper(self.service.config, self._redis, self.machine, self._mirror)
        self._tasks = [asyncio.create_task(sweeper.run())]
        self._tasks += [asyncio.create_task(courier.run()) for courier in self._couriers]

    async def _write_report(self, serial: int, filing: Filing) -> None:
        await asyncio.to_thread(reports.write, self.service.data_dir, filing)

    async def _send(self, postman: Postman, serial: int, mail: Mail) -> None:
        await postman.send(mail, opaque_id(f"mail {serial}", self.machine.secret))

    async def _record(self, serial: int) -> None:
        done = pack(self.service.name, [Done([serial])])
        await self.service.writer.write([Record(topics.COMPLIANCE, self.machine.partition, None, done)])


async def serve(service: Service) -> None:
    config = service.config
    smtp = config.compliance.smtp
    postman = Postman(smtp, config.venue.comp_id) if smtp else None
    for rulebook in config.all_rulebooks:
        for counter in _BY_RULEBOOK.values():
            counter.labels(rulebook)
    redis = new_redis(config)
    try:
        new_sink = partial(ComplianceSink, redis=redis, postman=postman)
        await Host(service, Compliance, new_sink, partial(opening, config)).serve()
    finally:
        await redis.aclose()
