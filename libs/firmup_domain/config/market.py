"""Symbols, market data and the crosses."""

from datetime import time

from pydantic import Field

from .base import File, Price, Seconds, Section, Symbol


class MarketData(Section):
    quote_max_age_s: Seconds = 60
    protected_markets: tuple[str, ...] = ()  # empty: every market counts
    symbols_file: File | None = None


class Crosses(Section):
    vwap_match: time = time(9, 15)
    vwap_correction: time = time(16, 10)
    blx_window_s: Seconds = 10
    blx_volume_tiers: tuple[int, int] = (100_000, 1_000_000)
    blx_thresholds: tuple[int, int, int] = (1000, 2500, 5000)


class ListedSymbol(Section):
    symbol: Symbol
    previous_close: Price
    rulebook: str | None = None
    average_daily_volume: int = Field(0, ge=0)
