"""What a session asks of its shell, and the frames that are made outside its sequence."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from firmup_fix.codec import SOH, Message, encode_frame, format_time, parse
from firmup_fix.dictionary import SESSION_TYPES
from firmup_fix.settings import SessionSettings
from firmup_fix.validation import Fault, RejectReason

# An answer goes back the way its message came: OnBehalfOf and DeliverTo change places.
_REVERSE_ROUTE = {115: 128, 116: 129, 144: 145, 128: 115, 129: 116, 145: 144}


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
        return encode_frame(
            settings.begin_string,
            f"35={msg_type}\x0134={seq}\x0143=Y\x0149={settings.our_comp_id}\x0152={now}\x01"
            f"56={settings.their_comp_id}\x01122={min(first_sent, now)}\x01{body}",
        )

    due = begin
    for frame in stored_frames:
        message = parse(frame)
        if message.seq > end:
            break
        if message.seq < due or message.msg_type in SESSION_TYPES:
            continue
        if message.seq > due:
            yield again("4", due, now, f"36={message.seq}\x01123=Y\x01")
        raw = message.raw
        body = raw[raw.index(SOH, raw.index("\x0156=") + 1) + 1 : -7]  # TargetCompID ends the header that we write
        yield again(message.msg_type, message.seq, message.fields[52], body)
        due = message.seq + 1
    if due <= end:
        yield again("4", due, now, f"36={end + 1}\x01123=Y\x01")


def refuse_logon(settings: SessionSettings, text: str, now_ns: int) -> bytes:
    """A Logout numbered 1, for a peer that has not earned a place in the session's sequence."""
    return encode_frame(
        settings.begin_string,
        f"35=5\x0134=1\x0149={settings.our_comp_id}\x0152={format_time(now_ns)}\x01"
        f"56={settings.their_comp_id}\x01{text_field(text)}",
    )


def text_field(text: str) -> str:
    return f"58={text.replace(SOH, ' ')}\x01" if text else ""


def reject_body(begin_string: str, message: Message, fault: Fault) -> str:
    fields = message.fields
    body = "".join(f"{back}={fields[tag]}\x01" for tag, back in _REVERSE_ROUTE.items() if fields.get(tag))
    body += f"45={message.seq}\x01{text_field(fault.text)}"
    if fault.tag is not None:
        body += f"371={fault.tag}\x01"
    body += f"372={message.msg_type}\x01"
    if begin_string != "FIX.4.2" or fault.reason <= RejectReason.INVALID_MSG_TYPE:  # 4.2's reasons end there
        body += f"373={fault.reason.value}\x01"
    return body
