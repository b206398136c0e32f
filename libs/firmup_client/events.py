"""The venue's messages as typed events, the same for FIX 4.2 and 4.4. No IO."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Literal

from firmup_fix.codec import Message, parse_time

Side = Literal["buy", "sell", "short"]
ReportKind = Literal[
    "accepted", "rejected", "fill", "cancelled", "expired", "replaced", "status", "corrected", "busted", "other"
]

_SIDES: dict[str, Side] = {"1": "buy", "2": "sell", "5": "short"}
_BY_TRANS_TYPE: dict[str, ReportKind] = {"1": "busted", "2": "corrected", "3": "status"}
_BY_EXEC_TYPE: dict[str, ReportKind] = {
    "0": "accepted",
    "1": "fill",
    "2": "fill",
    "4": "cancelled",
    "5": "replaced",
    "8": "rejected",
    "C": "expired",
    "F": "fill",
    "G": "corrected",
    "H": "busted",
    "I": "status",
}


@dataclass(frozen=True, slots=True)
class _Event:
    tags: dict[int, str] = field(repr=False, compare=False, kw_only=True)
    """Every field of the message, for what has no name here."""


@dataclass(frozen=True, slots=True)
class Report(_Event):
    """An ExecutionReport that is not an invitation. `side` is None on the reject of a side the venue does not take."""

    kind: ReportKind
    cl_ord_id: str
    orig_cl_ord_id: str | None
    order_id: str
    exec_id: str
    symbol: str
    side: Side | None
    qty: int
    filled_qty: int
    leaves_qty: int
    avg_price: Decimal
    last_qty: int
    last_price: Decimal | None
    indicative: bool
    text: str


@dataclass(frozen=True, slots=True)
class Invitation(_Event):
    """The conditional `cl_ord_id` is cancelled: firm up or decline by the deadline, if there is one."""

    invitation_id: str
    cl_ord_id: str
    order_id: str
    exec_id: str
    symbol: str
    side: Side
    qty: int
    limit: Decimal | None
    manual: bool
    deadline: datetime | None


@dataclass(frozen=True, slots=True)
class CancelReject(_Event):
    cl_ord_id: str
    orig_cl_ord_id: str
    request: Literal["cancel", "replace"]
    text: str


@dataclass(frozen=True, slots=True)
class MassCancelReport(_Event):
    cl_ord_id: str
    accepted: bool
    count: int | None
    text: str


@dataclass(frozen=True, slots=True)
class News(_Event):
    headline: str
    lines: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Reject(_Event):
    """A message that was refused whole, by a session Reject or a BusinessMessageReject."""

    ref_seq: int | None
    ref_msg_type: str | None
    cl_ord_id: str | None
    text: str


Event = Report | Invitation | CancelReject | MassCancelReport | News | Reject


def to_event(message: Message) -> Event | None:
    """Read a message that has passed the venue's dictionary. None for a type that the venue does not send."""
    tags = message.fields
    text = tags.get(58, "")
    match message.msg_type:
        case "8":
            return _execution_report(tags)
        case "9":
            return CancelReject(tags[11], tags[41], "cancel" if tags[434] == "1" else "replace", text, tags=tags)
        case "r":
            count = int(tags[533]) if 533 in tags else None
            return MassCancelReport(tags.get(11, ""), tags[531] != "0", count, text, tags=tags)
        case "B":
            return News(tags[148], tuple(value for tag, value in message.pairs() if tag == 58), tags=tags)
        case "3" | "j":
            return Reject(int(tags[45]) if 45 in tags else None, tags.get(372), tags.get(379), text, tags=tags)
    return None


def _execution_report(tags: dict[int, str]) -> Report | Invitation:
    kind = _BY_TRANS_TYPE.get(tags.get(20, "0")) or _BY_EXEC_TYPE.get(tags[150], "other")
    side = _SIDES.get(tags[54])
    if kind == "cancelled" and side and 7100 in tags and 7099 in tags and 41 not in tags:
        return Invitation(
            invitation_id=tags[7100],
            cl_ord_id=tags.get(11, ""),
            order_id=tags[37],
            exec_id=tags[17],
            symbol=tags[55],
            side=side,
            qty=_shares(tags, 38),
            limit=_price(tags, 44),
            manual=tags[7099] == "M",
            deadline=_time(tags[126]) if 126 in tags else None,
            tags=tags,
        )
    return Report(
        kind=kind,
        cl_ord_id=tags.get(11, ""),
        orig_cl_ord_id=tags.get(41),
        order_id=tags[37],
        exec_id=tags[17],
        symbol=tags[55],
        side=side,
        qty=_shares(tags, 38),
        filled_qty=_shares(tags, 14),
        leaves_qty=_shares(tags, 151),
        avg_price=Decimal(tags[6]),
        last_qty=_shares(tags, 32),
        last_price=_price(tags, 31),
        indicative=tags.get(7103) == "Y",
        text=tags.get(58, ""),
        tags=tags,
    )


def _shares(tags: dict[int, str], tag: int) -> int:
    return int(Decimal(tags.get(tag, "0")))


def _price(tags: dict[int, str], tag: int) -> Decimal | None:
    return Decimal(tags[tag]) if tag in tags else None


def _time(text: str) -> datetime:
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=parse_time(text) // 1000)
