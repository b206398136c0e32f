"""Shorthand for tests: messages are written with `|` for SOH."""

from firmup_fix.codec import format_time, parse
from firmup_fix.dictionary import venue_dictionary
from firmup_fix.session import Resend, Reset, Session, SessionSettings, resend
from tests.fix.acceptance import complete

NOW = 1_790_000_000_000_000_000
SECOND = 10**9
ORDER = "11=o1|55=RY|54=1|38=100|40=1|"
DUP = f"43=Y|122={format_time(NOW)}|"


def frame(msg_type, seq, body="", *, fix="FIX.4.4", now=NOW, sender="THEM", target="US"):
    text = f"8={fix}|35={msg_type}|34={seq}|49={sender}|52={format_time(now)}|56={target}|{body}"
    return complete(text.replace("|", "\x01"), now)


def brief(item):
    """A frame without the tags that say nothing in a test."""
    if not isinstance(item, bytes):
        return item
    return "|".join(f"{tag}={value}" for tag, value in parse(item).pairs() if tag not in (8, 9, 10, 49, 52, 56, 122))


class End:
    """A session, with the store and the record of deliveries that its shell would keep."""

    def __init__(self, ours="US", theirs="THEM", fix="FIX.4.4", **settings):
        self.delivered = []
        self.stored = []
        self.settings = SessionSettings(fix, ours, theirs, **settings)
        self.session = Session(self.settings, venue_dictionary(fix), self.delivered.append)

    def accept(self, seq=1, body="98=0|108=30|"):
        self.session.connected(NOW)
        return self.hear("A", seq, body)

    def hear(self, msg_type, seq, body="", now=NOW):
        self.session.receive(frame(msg_type, seq, body, fix=self.settings.begin_string, now=now), now)
        return self.said(now)

    def tick(self, now):
        self.session.tick(now)
        return self.said(now)

    def said(self, now=NOW):
        return [brief(item) for item in self.drain(now)]

    def drain(self, now=NOW):
        items = []
        for item in self.session.outbox:
            if isinstance(item, Resend):
                items += resend(self.settings, self.stored, item.begin, item.end, now)
                continue
            if isinstance(item, bytes):
                self.stored.append(item)
            elif isinstance(item, Reset):
                self.stored.clear()
            items.append(item)
        self.session.outbox.clear()
        return items

    @property
    def order_ids(self):
        return [message.fields[11] for message in self.delivered]
