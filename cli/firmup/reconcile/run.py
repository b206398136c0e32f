"""Reconciles a day while the venue may still be trading. It changes nothing."""

import asyncio
import hashlib
import time
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from firmup_domain import calendar, topics
from firmup_domain.clock import SECOND, at, to_ns, toronto_date
from firmup_domain.config import Config
from firmup_domain.errors import UserError
from firmup_domain.reporting import DayFiles
from firmup_reporting.maker import make_files
from firmup_runtime.kafka import connect_admin
from firmup_runtime.reporting import MANIFEST, day_folder, read_manifest

from .cds import read_cds
from .compare import CDS, FIX, Break, Reconciliation, check_cds, check_fills, check_prints, check_regulatory
from .sources import BookLog, read_fills, read_public

BOOK = "firm book"
_TIME_TO_MAKE_NS = 300 * SECOND


async def reconcile(config: Config, data_dir: Path, day: date | None = None, patience_s: float = 5) -> Reconciliation:
    """A source may lag the book, so a difference counts once it has lasted `patience_s`. Raises UserError."""
    today = toronto_date(time.time_ns())
    day = day or today
    if day > today:
        raise UserError(f"{day} has not begun")
    if (today - day).days >= max(1, config.kafka.retention_days):
        raise UserError(f"Kafka no longer holds all of {day} (kafka.retention_days)")
    await (await connect_admin(config)).close()
    log = BookLog(day)
    await log.read_on(config)
    cut = list(log.offsets.values())
    began = time.monotonic()
    give_up = began + patience_s
    result = await _compare(config, data_dir, log, cut)
    while result.breaks and began < give_up:
        await asyncio.sleep(0.25)
        began = time.monotonic()
        result = await _compare(config, data_dir, log, cut)
    return result


async def _compare(config: Config, data_dir: Path, log: BookLog, cut: list[int]) -> Reconciliation:
    day = log.day
    book, _ = log.as_of(cut)
    last = [revisions[-1] for revisions in book.values()]
    result = Reconciliation(day, len(book), counts={BOOK: len(book)})
    result.shares = sum(each.qty for each in last if each.stands)
    result.value = sum(each.qty * each.price for each in last if each.stands)

    sessions = {leg.session for each in last for leg in (each.buyer, each.seller)}
    sessions |= {session.comp_id for session in config.sessions if session.role == "trading"}
    fills = await read_fills(config, sorted(sessions), day, book)
    result.counts[FIX] = len(fills)
    result.waiting = sorted({(name, fill.session) for name, found in fills.items() for fill in found if fill.waiting})
    breaks = list(check_fills(book, fills))
    del fills
    for topic, check in ((topics.TRADES, check_prints), (topics.REGULATORY, check_regulatory)):
        found, malformed = await read_public(config, topic, day)
        result.counts[topic] = len(found)
        breaks += [*malformed, *check(book, found, topic)]
        del found

    # The sources were read after the book, and may know of trades that it made or changed since.
    await log.read_on(config)
    moving = {name for name, placed in log.trades.items() if placed[-1][1] >= cut[placed[-1][0]]}
    breaks = [each for each in breaks if each.trade_id not in moving]
    result.in_flight = len(moving)
    result.breaks = sorted({*breaks, *await _check_clearing(config, data_dir, log, cut, result)})
    return result


async def _check_clearing(
    config: Config, data_dir: Path, log: BookLog, cut: list[int], result: Reconciliation
) -> list[Break]:
    """The file that is out must be right as far as it goes. While the day is open, a fresh one covers the rest."""
    folder = day_folder(data_dir, log.day)
    breaks = []
    made = read_manifest(folder)
    if made and len(made.offsets) == len(cut):
        breaks = await _check_files(config, log, folder, made, result)
        if log.as_of(made.offsets) == log.as_of([max(pair) for pair in zip(cut, made.offsets, strict=True)]):
            return breaks
    elif (folder / MANIFEST).exists():
        breaks = [Break("", CDS, f"{folder / MANIFEST} cannot be read")]
    ends_ns = at(log.day + timedelta(days=1)) + to_ns(config.reporting.files_delay_s)
    if time.time_ns() < ends_ns + _TIME_TO_MAKE_NS:
        with TemporaryDirectory(prefix="firmup-reconcile-") as name:
            fresh = Path(name) / "files"
            return breaks + await _check_files(config, log, fresh, await make_files(config, log.day, fresh), result)
    if not made or len(made.offsets) != len(cut):
        return [Break("", CDS, f"the day is over, and {folder} has no readable {MANIFEST}")]
    return breaks + _check_cds(config, log, folder / made.file("cds").name, cut, result)


async def _check_files(
    config: Config, log: BookLog, folder: Path, made: DayFiles, result: Reconciliation
) -> list[Break]:
    await log.read_on(config)
    breaks = _check_cds(config, log, folder / made.file("cds").name, made.offsets, result)
    for file in made.files:
        source = CDS if file.kind == "cds" else f"{file.kind} file"
        try:
            with (folder / file.name).open("rb") as opened:
                if hashlib.file_digest(opened, "sha256").hexdigest() != file.sha256:
                    breaks.append(Break("", source, f"{folder / file.name} has changed since it was made"))
        except OSError as error:
            breaks.append(Break("", source, f"{folder / file.name}: {error.strerror}"))
    return breaks


def _check_cds(config: Config, log: BookLog, path: Path, offsets: list[int], result: Reconciliation) -> list[Break]:
    rows, breaks = read_cds(path, config.venue.comp_id, log.day)
    result.counts[CDS] = len(rows)
    book, special = log.as_of(offsets)
    return [*breaks, *check_cds(book, rows, calendar.settlement_date(log.day).isoformat(), special)]
