"""A readable log of each session's messages, one file a day. It holds live orders, so only its owner can read it."""

import logging
import os
from datetime import timedelta
from pathlib import Path

from firmup_domain.clock import toronto_date
from firmup_fix.codec import format_time, readable_lines

log = logging.getLogger(__name__)
_FLUSH_AT_LINES = 500


class FixLog:
    def __init__(self, folder: Path | None, session: str, kept_days: float) -> None:
        self._folder = folder and folder / session
        self._kept = timedelta(days=kept_days)
        self._lines: list[str] = []
        self._unflushed = 0
        self._path: Path | None = None

    def add(self, direction: str, frames: list[bytes], now_ns: int) -> None:
        if self._folder and frames:
            self._lines.append(readable_lines(frames, f"{format_time(now_ns)} {direction} "))
            self._unflushed += len(frames)
            if self._unflushed >= _FLUSH_AT_LINES:
                self.flush(now_ns)

    def flush(self, now_ns: int) -> None:
        if not (self._lines and self._folder):
            return
        lines, self._lines, self._unflushed = self._lines, [], 0
        today = toronto_date(now_ns)
        path = self._folder / f"{today}.fix.log"
        try:
            if path != self._path:
                self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                for old in self._folder.glob("*.fix.log"):
                    if old.name < f"{today - self._kept}":
                        old.unlink(missing_ok=True)
                self._path = path
            with open(path, "a", encoding="utf-8", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                file.write("".join(lines))
        except OSError as error:
            # The journal is the record; a full disk must not stop trading.
            self._path = None
            log.warning("cannot write a FIX log", extra={"path": str(path), "cause": error.strerror})
