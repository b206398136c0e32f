"""What the two ends of a session have agreed, and how patient our end is."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class SessionSettings:
    begin_string: str
    our_comp_id: str
    their_comp_id: str
    reset_on_disconnect: bool = False
    logon_timeout_s: int = 10
    logout_timeout_s: int = 2
    max_clock_skew_s: int = 120
    # A gap that makes no progress for this long is asked for again, `max_resend_requests` times in all.
    resend_timeout_s: int = 10
    max_resend_requests: int = 3
    # Messages ahead of a gap. Those that do not fit are dropped and come again by resend.
    max_queued_messages: int = 1000
    max_queued_bytes: int = 1 << 20
    max_garbled_in_a_row: int = 100

    def __post_init__(self) -> None:
        for name in ("begin_string", "our_comp_id", "their_comp_id"):
            value = getattr(self, name)
            if not value or "\x01" in value or max(value) > "\xff":
                raise ValueError(f"{name} must be latin-1 text without SOH, not {value!r}")
