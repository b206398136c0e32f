"""A session that this gateway has claimed: its line, its place in the journal and its socket."""

import asyncio
from typing import TYPE_CHECKING

from firmup_domain import topics

from .fix_log import FixLog
from .line import Line
from .scribe import Scribe

if TYPE_CHECKING:
    from .connection import Connection


class Link:
    def __init__(self, line: Line, connection: "Connection", log: FixLog, partitions: int, since_ns: int) -> None:
        self.name = line.settings.comp_id
        self.line = line
        self.scribe = Scribe(line)
        self.connection = connection
        self.log = log
        self.since_ns = since_ns
        self.topic = topics.journal(self.name)
        self.reports_partition = topics.partition_of(self.name, partitions)
        self.next_offset = line.epoch + 1  # in the journal, if nobody else writes to it
        self.journalled_at = 0.0
        self.bulk_bytes = 0  # of unusually large messages whose answers may not be journalled yet
        self.speaking = False  # frames numbered before the Logon is answered are journalled, and not sent
        self.following = False  # its reports come from the live tail, not from catching up
        self.catching_up: asyncio.Task[None] | None = None
        self.fenced = False  # another gateway has claimed it
        self.finished = asyncio.Event()  # disconnected, and the journal and the books know
        self.waiters: list[asyncio.Future[None]] = []  # for its next journal write
