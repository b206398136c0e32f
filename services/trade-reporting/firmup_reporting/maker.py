"""Makes a day's files by running the service's machine again over that day's stretch of its log."""

import asyncio
import fcntl
import os
import pickle
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec
from aiokafka.errors import KafkaError

from firmup_domain import topics
from firmup_domain.clock import MILLISECOND, at
from firmup_domain.config import Config
from firmup_domain.errors import UserError
from firmup_domain.replica import Replica, Undecodable
from firmup_domain.reporting import CopySessions, DayFiles
from firmup_domain.wire import encode
from firmup_runtime.reader import open_reader
from firmup_runtime.reporting import MANIFEST, PROBLEM, read_manifest
from firmup_runtime.snapshots import SnapshotStore

from .files import DayWriter
from .machine import TradeReporting

_SERVICE = "trade-reporting"
_SCRATCH = ".making-"
_ABANDONED_S = 3600


async def make_files(config: Config, day: date, folder: Path, due_ns: int = 0) -> DayFiles:
    """From all that the log holds now. Each file appears whole, and the manifest last."""
    folder.mkdir(parents=True, exist_ok=True)
    _sweep(folder)
    with TemporaryDirectory(prefix=_SCRATCH, dir=folder) as name:
        scratch = Path(name)
        offsets = []
        special: dict[str, str] = {}
        with DayWriter(scratch, config.venue.comp_id, day) as writer:
            for partition in range(config.kafka.partitions):
                writer.begin_partition()
                replica = await _replay(config, day, partition, writer, special)
                offsets.append(replica.next_offset)
            made = DayFiles(1, day.isoformat(), writer.finish(special), offsets, due_ns)
        return _install(made, scratch, folder)


async def _replay(
    config: Config, day: date, partition: int, writer: DayWriter, special: dict[str, str]
) -> Replica[TradeReporting]:
    start_ns, end_ns, iso_day = at(day), at(day + timedelta(days=1)), day.isoformat()
    machine = TradeReporting(partition, config.kafka.partitions)
    replica = Replica(_SERVICE, machine)
    if snapshot := await SnapshotStore(config, _SERVICE, partition).load(before_ns=start_ns):
        replica.restore(snapshot)
    machine.copies = CopySessions({}, [])
    machine.handlers[CopySessions] = lambda copies: None
    special |= machine.special.pop(iso_day, {})
    names_the_day = encode(iso_day)
    async with open_reader(config, topics.REPORTING, partition) as reader:
        if await reader.first_offset() > replica.next_offset:
            raise UserError(f"Kafka no longer holds all of {day} (kafka.retention_days)")
        end = await reader.end_offset()
        async for record in reader.read(replica.next_offset, end):
            time_ns = record.timestamp * MILLISECOND
            # Later, only the day's own trades and directions matter. An amendment's reports share its record.
            if time_ns < end_ns or names_the_day in (record.value or b""):
                with suppress(Undecodable):
                    replica.consume(record.offset, time_ns, record.value)
                replica.drain()
                writer.add(*machine.take_records(), in_day=start_ns <= time_ns < end_ns)
                special |= machine.special.pop(iso_day, {})
    replica.next_offset = end
    return replica


def _install(made: DayFiles, scratch: Path, folder: Path) -> DayFiles:
    with _locked(folder) as descriptor:
        standing = read_manifest(folder)
        # A maker that was frozen must not put older files over newer ones.
        if standing and standing.due_ns > made.due_ns > 0 and standing.offsets > made.offsets:
            return standing
        with (scratch / MANIFEST).open("wb") as file:
            file.write(msgspec.json.format(msgspec.json.encode(made)) + b"\n")
            file.flush()
            os.fsync(file.fileno())
        for name in (*(each.name for each in made.files), MANIFEST):
            (scratch / name).replace(folder / name)
        (folder / PROBLEM).unlink(missing_ok=True)
        os.fsync(descriptor)
    return made


@contextmanager
def _locked(folder: Path) -> Iterator[int]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield descriptor
    finally:
        os.close(descriptor)


def _sweep(folder: Path) -> None:
    """Removes what a killed maker left behind."""
    for scratch in folder.parent.glob(f"*/{_SCRATCH}*"):
        with suppress(OSError):
            if time.time() - scratch.stat().st_mtime > _ABANDONED_S:
                shutil.rmtree(scratch)


def _main() -> None:
    """The clerk's child. The job comes on standard input, and a failure's cause is the last line of standard error."""
    os.nice(10)
    try:
        asyncio.run(make_files(*pickle.load(sys.stdin.buffer)))
    except (UserError, OSError, KafkaError) as error:
        sys.exit(str(error) or repr(error))


if __name__ == "__main__":
    _main()
