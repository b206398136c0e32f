"""The layouts of a day's three files. They are written as streams: memory does not grow with the day.

No CSV field needs quoting. Each is a number, a date, the venue's own ID or a listed symbol.
"""

import hashlib
import heapq
import os
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import date
from operator import itemgetter
from pathlib import Path
from typing import IO

import msgspec

from firmup_domain.calendar import settlement_date
from firmup_domain.errors import UserError
from firmup_domain.prices import format_price, parse_amount
from firmup_domain.reporting import DayFile, FileKind

from .records import Print, Regulatory, TradeEvent

PRINT_COLUMNS = "time,trade_id,kind,symbol,qty,price,buyer,seller,cross,original_trade_id"
_SUFFIXES = {"prints": "csv", "regulatory": "jsonl", "cds": "csv"}
_TIME_OF_LINE = itemgetter(slice(len("2026-01-02T14:30:00.000Z")))
_JSON = msgspec.json.Encoder()
_format_value = format_price.__wrapped__  # values seldom repeat, and would push the prices out of its cache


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
        self._regular = f",{settlement_date(day)},R,"
        self._counts: dict[FileKind, int] = {"prints": 0, "regulatory": 0, "cds": 0}
        self._regulatory = self.enter_context((folder / file_name("regulatory", day)).open("wb", buffering=2**20))
        self._print_spools: list[IO[str]] = []
        self._cleared = self._open("cleared.spool")
        self._amended: dict[str, str] = {}  # the line that replaces a trade's first; empty once it is busted
        self._shares = self._value = self._broker_hash = 0

    def begin_partition(self) -> None:
        self._print_spools.append(self._open(f"prints-{len(self._print_spools)}.spool"))

    def add(self, prints: list[Print], regulatory: list[Regulatory], *, in_day: bool) -> None:
        """Prints and clearing go by trade date. The regulatory file takes what the feed carried `in_day`."""
        if in_day:
            self._regulatory.write(_JSON.encode_lines(regulatory))
            self._counts["regulatory"] += len(regulatory)
        lines = [
            f"{p.time},{p.trade_id},{p.kind},{p.symbol},{p.qty},{p.price},{p.buyer},{p.seller},{p.cross},"
            f"{p.original_trade_id}\n"
            for p in prints
            if p.trade_date == self._iso_day
        ]
        self._print_spools[-1].write("".join(lines))
        self._counts["prints"] += len(lines)
        trades = [each for each in regulatory if type(each) is TradeEvent and each.trade_date == self._iso_day]
        self._cleared.write("".join([self._detail(trade) for trade in trades if trade.status == "new"]))
        for trade in trades:
            if trade.status in ("corrected", "busted"):
                self._take_back(self._amended.get(trade.trade_id, ""))
                self._amended[trade.trade_id] = self._detail(trade) if trade.status == "corrected" else ""

    def finish(self, special: Mapping[str, str]) -> list[DayFile]:
        """`special` gives the settlement date of each symbol that has a direction."""
        self._regulatory.flush()
        with ThreadPoolExecutor(1) as pool:
            regulatory = pool.submit(self._describe, "regulatory")  # by far the largest to sync and to hash
            with self._open(file_name("prints", self._day)) as prints:
                prints.write(f"{PRINT_COLUMNS}\n")
                prints.writelines(heapq.merge(*map(self._read_back, self._print_spools), key=_TIME_OF_LINE))
            with self._open(file_name("cds", self._day)) as cds:
                cds.write(f"H,FIRMUP-CDS,1,{self._venue},{self._iso_day},CAD\n")
                cds.writelines(self._standing(special))
                cds.write(f"T,{self._counts['cds']},{self._shares},{_format_value(self._value)},{self._broker_hash}\n")
            return [self._describe("prints"), regulatory.result(), self._describe("cds")]

    def _open(self, name: str) -> IO[str]:
        return self.enter_context((self._folder / name).open("w", encoding="utf-8", newline="\n"))

    def _read_back(self, spool: IO[str]) -> IO[str]:
        spool.close()
        return self.enter_context(open(spool.name, encoding="utf-8", newline="\n"))

    def _detail(self, trade: TradeEvent) -> str:
        """Its line of the CDS file, which now counts in the totals."""
        value, buyer, seller = trade.qty * parse_amount(trade.price), trade.buyer.broker, trade.seller.broker
        self._count(1, trade.qty, value, buyer, seller)
        return (
            f"D,{trade.trade_id},{trade.symbol},{trade.qty},{trade.price},{_format_value(value)},{buyer},{seller}"
            f"{self._regular}{trade.trade_time},{trade.revision}\n"
        )

    def _take_back(self, line: str) -> None:
        if line:
            qty, _, value, buyer, seller = line.split(",")[3:8]
            self._count(-1, int(qty), parse_amount(value), buyer, seller)

    def _count(self, sign: int, qty: int, value: int, buyer: str, seller: str) -> None:
        self._counts["cds"] += sign
        self._shares += sign * qty
        self._value += sign * value
        self._broker_hash += sign * (int(buyer) + int(seller))

    def _standing(self, special: Mapping[str, str]) -> Iterator[str]:
        for line in self._read_back(self._cleared):
            _, trade_id, symbol, _ = line.split(",", 3)
            if trade_id in self._amended:
                self._take_back(line)
                line = self._amended.pop(trade_id)
            yield line.replace(self._regular, f",{special[symbol]},S,") if special.get(symbol) else line
        for trade_id, line in self._amended.items():
            if line:
                raise UserError(f"the log holds a correction of the trade {trade_id}, but not the trade")

    def _describe(self, kind: FileKind) -> DayFile:
        path = self._folder / file_name(kind, self._day)
        with path.open("rb") as file:
            os.fsync(file.fileno())
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        return DayFile(kind, path.name, self._counts[kind], path.stat().st_size, digest)
