"""What marketdata mirrors to Redis for the risk checks and the console."""

from msgspec import Struct

SYMBOLS_KEY = "firmup:symbols"  # a hash from each symbol to its SymbolView in msgpack


class SymbolView(Struct):
    symbol: str
    rulebook: str
    previous_close: int
    bid: int = 0
    ask: int = 0
    halted: bool = False
    average_daily_volume: int = 0
