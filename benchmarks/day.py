"""A realistic day under every rulebook: mostly quotes, conditionals and cancels, and a few firm orders that trade."""

import asyncio
import threading
import time

from firmup_runtime.writer import Writer

from .load import Load, order_body
from .venue import DAY_SYMBOLS, Venue, feed_record

QUOTES_PER_MESSAGE = 4
_SYMBOLS = list(DAY_SYMBOLS)
_CYCLE = 10  # four conditionals, their four cancels, and two firm orders that cross


def _script(index: int, n: int, prefix: str) -> tuple[str, str, int]:
    cycle, place = divmod(n, _CYCLE)
    symbol, buy = _SYMBOLS[(cycle * 5 + index) % len(_SYMBOLS)], n % 2 == 0
    if place < 4:
        return "D", order_body(f"{prefix}{n}", symbol, buy, 10_000, "10.05" if buy else "10.10", "7099=A\x01"), 1
    if place < 8:
        return "F", f"11={prefix}{n}\x0141={prefix}{n - 4}\x0155={symbol}\x0154={1 if buy else 2}\x01", 1
    return "D", order_body(f"{prefix}{n}", symbol, buy, 100, "10.05" if buy else "9.95"), 2


def events_per_s(venue: Venue, load: Load, messages: int) -> float:
    """Quotes keep pace with the FIX messages, and each of them moves the CBBO."""
    sides = (("9.99", "10.01"), ("9.98", "10.01"), ("9.99", "10.02"))
    quotes = [feed_record(symbol, "X", *side) for side in sides for symbol in _SYMBOLS]
    wanted, total = 0, messages * QUOTES_PER_MESSAGE

    def on_progress(sent: int) -> None:
        nonlocal wanted
        wanted = sent * QUOTES_PER_MESSAGE

    async def send_quotes() -> None:
        writer, sent = Writer(venue.config), 0
        while sent < total:
            batch = range(sent, min(wanted, sent + 5000))
            await (writer.write([quotes[n % len(quotes)] for n in batch]) if batch else asyncio.sleep(0.005))
            sent += len(batch)
        await writer.close()

    feeder = threading.Thread(target=asyncio.run, args=(send_quotes(),), daemon=True)
    feeder.start()
    outcome = load.run(_script, messages, on_progress=on_progress)
    began = time.perf_counter()
    feeder.join()
    seconds = outcome.seconds + time.perf_counter() - began + venue.drain_s()
    if outcome.kinds != {"0": messages * 6 // 10, "4": messages * 4 // 10, "F": messages * 2 // 10}:
        raise AssertionError(f"{messages} messages got these reports: {outcome.kinds}")
    return (messages + total) / seconds
