"""An open gap in the inbound sequence: what waits behind it, and whether it is closing."""

from firmup_fix.codec import Message
from firmup_fix.settings import SessionSettings
from firmup_fix.timestamps import SECOND_NS


class Gap:
    """Lives for one connection at most, so a resend is never thought outstanding after a reconnect."""

    def __init__(self, settings: SessionSettings) -> None:
        self._settings = settings
        self._waiting: dict[int, Message | None] = {}
        self._waiting_bytes = 0
        self.highest_seq = 0
        self.asked_through = 0
        self.requests = 0
        self.deadline_ns = 0

    def hold(self, seq: int, message: Message | None) -> None:
        """Keep a message for its turn. None stands for one that has been acted on and only has a number to use up."""
        self.highest_seq = max(self.highest_seq, seq)
        size = len(message.raw) if message else 0
        if (
            seq not in self._waiting
            and len(self._waiting) < self._settings.max_queued_messages
            and self._waiting_bytes + size <= self._settings.max_queued_bytes
        ):
            self._waiting[seq] = message
            self._waiting_bytes += size

    def __contains__(self, seq: int) -> bool:
        return seq in self._waiting

    def take(self, seq: int) -> Message | None:
        message = self._waiting.pop(seq)
        self._waiting_bytes -= len(message.raw) if message else 0
        return message

    def asked(self, now_ns: int) -> None:
        self.asked_through = self.highest_seq
        self.requests += 1
        self.deadline_ns = now_ns + self._settings.resend_timeout_s * SECOND_NS

    def progressed(self, now_ns: int) -> None:
        self.requests = 0
        self.deadline_ns = now_ns + self._settings.resend_timeout_s * SECOND_NS
