"""The layouts of a day's three files. They are written as streams: memory does not grow with the day."""

import csv
import hashlib
import heapq
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import IO

import msgspec

from firmup_domain.calendar import settlement_date
from firmup_domain.prices import format_price, parse_amount
from firmup_domain.reporting import DayFile, FileKind

from .records import Print, Regulatory, TradeEvent

PRINT_COLUMNS = ("time", "trade_id", "kind", "symbol", "qty", "price", "buyer", "seller", "cross", "original_trade_id")
CDS_LAYOUT = ("FIRMUP-CDS", "1")
_SUFFIXES = {"prints": "csv", "regulatory": "jsonl", "cds": "csv"}
_TIME_WIDTH = len("2026-01-02T14:30:00.000Z")
_JSON = msgspec.json.Encoder()

_Cleared = tuple[str, str, int, str, str, str, str, int]


def file_name(kind: FileKind, day: date) -> str:
    return f"{kind}-{day}.v1.{_SUFFIXES[kind]}"


class DayWriter(ExitStack):
    """Give it each partition in turn, then `finish`. `folder` is scratch space that nobody reads yet."""

    def __init__(self, folder: Path, venue: str, day: date) -> None:
        super().__init__()
        self._folder = folder
        self._venue = venue
        self._day = day
        self._iso_day = day.isoformat()
        self._counts: dict[FileKind, int] = {"prints": 0, "regulatory": 0, "cds": 0}
        self._regulatory = self.enter_context((folder / file_name("regulatory", day)).open("wb", buffering=2**20))
        self._cleared = self._open("cleared.spool")
        self._cleared_rows = csv.writer(self._cleared)
        self._amended: dict[str, _Cleared | None] = {}  # None once busted
        self._print_spools: list[IO[str]] = []

    def begin_partition(self) -> None:
        self._print_spools.append(self._open(f"prints-{len(self._print_spools)}.spool"))
        self._print_rows = csv.writer(self._print_spools[-1], lineterminator="\n")

    def add(self, prints: list[Print], regulatory: list[Regulatory], *, in_day: bool) -> None:
        """Prints and clearing go by trade date. The regulatory file takes what the feed carried `in_day`."""
        if in_day:
            self._regulatory.write(_JSON.encode_lines(regulatory))
            self._counts["regulatory"] += len(regulatory)
        rows = [
            (p.time, p.trade_id, p.kind, p.symbol, p.qty, p.price, p.buyer, p.seller, p.cross, p.original_trade_id)
            for p in prints
            if p.trade_date == self._iso_day
        ]
        self._print_rows.writerows(rows)
        self._counts["prints"] += len(rows)
        for record in regulatory:
            if type(record) is TradeEvent and record.trade_date == self._iso_day:
                self._clear(record)

    def finish(self, special: Mapping[str, str]) -> list[DayFile]:
        """`special` gives the settlement date of each symbol that has a direction."""
        self._regulatory.flush()
        prints = self._open(file_name("prints", self._day))
        prints.write(",".join(PRINT_COLUMNS) + "\n")
        for spool in self._print_spools:
            spool.seek(0)
        prints.writelines(heapq.merge(*self._print_spools, key=lambda line: line[:_TIME_WIDTH]))
        prints.flush()
        cds = self._open(file_name("cds", self._day))
        csv.writer(cds, lineterminator="\n").writerows(self._cds_rows(special))
        cds.flush()
        return [self._describe(kind) for kind in self._counts]

    def _open(self, name: str) -> IO[str]:
        return self.enter_context((self._folder / name).open("w+", encoding="utf-8", newline=""))

    def _clear(self, trade: TradeEvent) -> None:
        brokers = trade.buyer.broker, trade.seller.broker
        row = (trade.trade_id, trade.symbol, trade.qty, trade.price, *brokers, trade.trade_time, trade.revision)
        if trade.status == "new":
            self._cleared_rows.writerow(row)
        elif trade.status != "indicative":
            self._amended[trade.trade_id] = row if trade.status == "corrected" else None

    def _standing(self) -> Iterator[list[str] | _Cleared]:
        self._cleared.seek(0)
        for row in csv.reader(self._cleared):
            if latest := self._amended.pop(row[0], row):
                yield latest
        yield from filter(None, self._amended.values())  # corrected while they were indicative

    @cached_property
    def _regular_settlement(self) -> str:
        return settlement_date(self._day).isoformat()

    def _cds_rows(self, special: Mapping[str, str]) -> Iterator[tuple[object, ...]]:
        yield "H", *CDS_LAYOUT, self._venue, self._iso_day, "CAD"
        shares = total_value = broker_hash = 0
        for trade_id, symbol, qty, price, buyer, seller, time, revision in self._standing():
            value = int(qty) * parse_amount(price)
            settles = (special[symbol], "S") if special.get(symbol) else (self._regular_settlement, "R")
            yield "D", trade_id, symbol, qty, price, format_price(value), buyer, seller, *settles, time, revision
            self._counts["cds"] += 1
            shares += int(qty)
            total_value += value
            broker_hash += int(buyer) + int(seller)
        yield "T", self._counts["cds"], shares, format_price(total_value), broker_hash

    def _describe(self, kind: FileKind) -> DayFile:
        path = self._folder / file_name(kind, self._day)
        with path.open("rb") as file:
            os.fsync(file.fileno())
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        return DayFile(kind, path.name, self._counts[kind], path.stat().st_size, digest)
