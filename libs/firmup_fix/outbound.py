"""What a session asks of its shell, and the frames that are made outside its sequence."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from firmup_fix import msg_types, tag
from firmup_fix.codec import SOH, Message, encode_frame, field, format_time, parse, template
from firmup_fix.dictionary import SESSION_TYPES
from firmup_fix.settings import SessionSettings
from firmup_fix.validation import Fault, RejectReason

HEADER = template(tag.MSG_TYPE, tag.MSG_SEQ_NUM, "%s")
ORIGIN = template(tag.SENDER_COMP_ID, tag.SENDING_TIME, tag.TARGET_COMP_ID)
_RESENT_HEADER = template(tag.MSG_TYPE, tag.MSG_SEQ_NUM, tag.POSS_DUP_FLAG) + ORIGIN + template(tag.ORIG_SENDING_TIME)
_GAP_FILL = template(tag.NEW_SEQ_NO, tag.GAP_FILL_FLAG)
_TARGET = f"{SOH}{tag.TARGET_COMP_ID}="


@dataclass(frozen=True, slots=True)
class Resend:
    """Write what `resend` yields for these numbers, both included, before any later frame."""

    begin: int
    end: int


@dataclass(frozen=True, slots=True)
class Reset:
    """Numbering restarts at 1 here, in both directions. Earlier frames can no longer be asked for."""


@dataclass(frozen=True, slots=True)
class Disconnect:
    """Flush what came before, close the connection and call `disconnected`. Later frames are stored, not written."""

    reason: str


def resend(
    settings: SessionSettings, stored_frames: Iterable[bytes], begin: int, end: int, now_ns: int
) -> Iterator[bytes]:
    """Account for each number from `begin` to `end` exactly once, given the session's own frames in order.

    Application messages come again as possible duplicates. Session messages and missing numbers are gap-filled.
    """
    now = format_time(now_ns)

    def again(msg_type: str, seq: int, first_sent: str, body: str) -> bytes:
        # A clock that has stepped back must not put OrigSendingTime after SendingTime: the peer would log out.
        header = (msg_type, seq, "Y", settings.our_comp_id, now, settings.their_comp_id, min(first_sent, now))
        return encode_frame(settings.begin_string, _RESENT_HEADER % header + body)

    due = begin
    for frame in stored_frames:
        message = parse(frame)
        if message.seq > end:
            break
        if message.seq < due or message.msg_type in SESSION_TYPES:
            continue
        if message.seq > due:
            yield again(msg_types.SEQUENCE_RESET, due, now, _GAP_FILL % (message.seq, "Y"))
        raw = message.raw
        body = raw[raw.index(SOH, raw.index(_TARGET) + 1) + 1 : -7]  # TargetCompID ends the header that we write
        yield again(message.msg_type, message.seq, message.fields[tag.SENDING_TIME], body)
        due = message.seq + 1
    if due <= end:
        yield again(msg_types.SEQUENCE_RESET, due, now, _GAP_FILL % (end + 1, "Y"))


def refuse_logon(settings: SessionSettings, text: str, now_ns: int) -> bytes:
    """A Logout numbered 1, for a peer that has not earned a place in the session's sequence."""
    origin = ORIGIN % (settings.our_comp_id, format_time(now_ns), settings.their_comp_id)
    return encode_frame(settings.begin_string, HEADER % (msg_types.LOGOUT, 1, origin) + text_field(text))


def text_field(text: str) -> str:
    return field(tag.TEXT, text.replace(SOH, " ")) if text else ""


def route_back(fields: Mapping[int, str]) -> str:
    """The header fields that address an answer to whoever sent these. They must come first in its body."""
    if tag.ROUTING.isdisjoint(fields):
        return ""
    return "".join(field(back, fields[number]) for number, back in tag.REVERSE_ROUTE.items() if fields.get(number))


def reject_body(begin_string: str, message: Message, fault: Fault) -> str:
    body = route_back(message.fields) + field(tag.REF_SEQ_NUM, message.seq) + text_field(fault.text)
    if fault.tag is not None:
        body += field(tag.REF_TAG_ID, fault.tag)
    body += field(tag.REF_MSG_TYPE, message.msg_type)
    if begin_string != "FIX.4.2" or fault.reason <= RejectReason.INVALID_MSG_TYPE:  # 4.2's reasons end there
        body += field(tag.SESSION_REJECT_REASON, fault.reason.value)
    return body
