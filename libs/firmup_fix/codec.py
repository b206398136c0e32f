"""FIX's tag=value wire format. Text is latin-1 throughout, so that any byte survives a round trip."""

import re
from collections.abc import Iterable
from zlib import adler32

from firmup_fix import _compiled as compiled
from firmup_fix.framing import FrameError, FrameReader
from firmup_fix.timestamps import format_time, parse_time

__all__ = [
    "SOH",
    "FrameError",
    "FrameReader",
    "GarbledError",
    "Message",
    "checksum",
    "encode_fields",
    "encode_frame",
    "field",
    "format_time",
    "parse",
    "parse_time",
    "readable",
    "readable_lines",
    "split_fields",
    "template",
]

SOH = "\x01"

# A data field may hold any byte; the field before it gives its length.
_DATA_AFTER = {93: 89} | {tag: tag + 1 for tag in (90, 95, 212, 445, 618, 621, *range(348, 366, 2))}
DATA_TAGS = frozenset(_DATA_AFTER.values())
_PLAIN_TAGS = tuple(None if tag in _DATA_AFTER else tag for tag in range(10_000))  # for the compiled parser

_TRAILERS = [b"10=%03d\x01" % total for total in range(256)]
_NOT_SEPARATORS = bytes(byte for byte in range(256) if byte not in b"=\x01")
_TAG = re.compile(r"(0|-?[1-9][0-9]{0,8})=")

# Engines send the same few sequences of tags all day. Each maps to its numbers and its pattern of separators.
_layouts: dict[str, tuple[tuple[int, ...], bytes]] = {}
_MAX_LAYOUTS = 2048
MAX_LAYOUT_TAGS = 128


class GarbledError(ValueError):
    """A frame that cannot be trusted at all. FIX ignores it, and recovers its number by resend."""


class Message:
    """A parsed frame. `fields` has each tag's first value; `seq` is -1 without a usable MsgSeqNum."""

    __slots__ = ("fields", "msg_type", "raw", "seq", "tags", "values")

    def __init__(self, raw: str, tags: tuple[int, ...], values: list[str]) -> None:
        fields = dict(zip(tags, values))  # noqa: B905 - equal by construction, and the keyword is slow
        if len(fields) != len(tags):
            fields.update(zip(reversed(tags), reversed(values), strict=True))
        seq = fields.get(34, "")
        self.raw = raw
        self.tags = tags
        self.values = values
        self.fields = fields
        self.msg_type = values[2]
        self.seq = int(seq) if seq.isdecimal() and len(seq) < 19 else -1

    def pairs(self) -> list[tuple[int, str]]:
        """Every field in wire order, repeats included."""
        return list(zip(self.tags, self.values, strict=True))

    def __repr__(self) -> str:
        return f"Message({readable(self.raw.encode('latin-1'))})"


def checksum(data: bytes) -> int:
    # Adler-32's low half is the sum of the bytes modulo 65,521, which 256 bytes (or 512 of ASCII) cannot reach.
    if len(data) <= 256 or (len(data) <= 512 and data.isascii()):
        return adler32(data, 0) & 255
    return sum(adler32(data[start : start + 256], 0) for start in range(0, len(data), 256)) & 255


def parse(frame: bytes) -> Message:
    """Split one frame into fields, checking its length and checksum. Raises GarbledError with the cause."""
    if compiled.IN_USE and (read := compiled.shortcuts.parse(frame, _PLAIN_TAGS)):
        message = object.__new__(Message)
        message.raw, message.tags, message.values, message.fields, message.msg_type, message.seq = read
        return message
    raw = frame.decode("latin-1")
    parts = raw.replace("=", SOH).split(SOH)
    key = SOH.join(parts[::2])
    layout = _layouts.get(key)
    if layout is not None and frame.translate(None, _NOT_SEPARATORS) == layout[1]:
        tags, values = layout[0], parts[1::2]
    else:
        tags, values = _split_exactly(raw)
        plain = len(parts) == 2 * len(tags) + 1 and _DATA_AFTER.keys().isdisjoint(tags)
        if plain and len(tags) <= MAX_LAYOUT_TAGS:
            if len(_layouts) >= _MAX_LAYOUTS:
                _layouts.clear()
            _layouts[key] = (tags, b"=\x01" * len(tags))
    if frame[-7:] != _TRAILERS[checksum(frame[:-7])] or len(values[-1]) != 3:
        raise GarbledError("CheckSum (10) is wrong")
    stated = values[1]
    if stated.lstrip("0") != str(len(raw) - len(values[0]) - len(stated) - 13):
        raise GarbledError("BodyLength (9) is wrong")
    if not values[2]:
        raise GarbledError("MsgType (35) is empty")
    return Message(raw, tags, values)


def _split_exactly(raw: str) -> tuple[tuple[int, ...], list[str]]:
    tags: list[int] = []
    values: list[str] = []
    position = 0
    while position < len(raw):
        match = _TAG.match(raw, position)
        if match is None:
            raise GarbledError(f"no tag number at byte {position}")
        tag, start = int(match[1]), match.end()
        if tags and _DATA_AFTER.get(tags[-1]) == tag and values[-1].isdecimal() and len(values[-1]) < 10:
            end = start + int(values[-1])
            if raw[end : end + 1] != SOH:
                raise GarbledError(f"tag {tag} is not as long as tag {tags[-1]} says")
        elif (end := raw.find(SOH, start)) < 0:
            raise GarbledError(f"tag {tag} has no end")
        tags.append(tag)
        values.append(raw[start:end])
        position = end + 1
    if tags[:3] != [8, 9, 35] or tags[-1] != 10:
        raise GarbledError("a message must start with tags 8, 9 and 35, and end with tag 10")
    return tuple(tags), values


def encode_fields(pairs: Iterable[tuple[int, object]]) -> str:
    """Join fields into body text. Raises ValueError for a value that would break the message or add a field."""
    parts = []
    previous_tag, previous_text = 0, ""
    for tag, value in pairs:
        text = str(value)
        if not text:
            raise ValueError(f"tag {tag} has no value")
        if _DATA_AFTER.get(previous_tag) == tag:
            if previous_text.lstrip("0") != str(len(text)):
                raise ValueError(f"tag {tag} is not as long as tag {previous_tag} says")
        elif SOH in text:
            raise ValueError(f"tag {tag} contains SOH, which only a data field after its length may")
        parts.append(f"{tag}={text}\x01")
        previous_tag, previous_text = tag, text
    return "".join(parts)


def field(tag: int, value: object) -> str:
    """One field, unchecked: the value must hold no SOH."""
    return f"{tag}={value}\x01"


def template(*parts: int | str) -> str:
    """A run of fields to fill in with `%`, for the messages that are written most. Unchecked, like `field`.

    A number is a tag whose value is to come, and text stands as it is.
    """
    return compiled.Template("".join(part if isinstance(part, str) else field(part, "%s") for part in parts))


def split_fields(text: str) -> dict[int, str]:
    """Reads back what `field` or `template` wrote."""
    return {int(tag): value for tag, _, value in (each.partition("=") for each in text.split(SOH) if each)}


def encode_frame(begin_string: str, text: str) -> bytes:
    """Wrap fields, from MsgType on, in tags 8, 9 and 10. A character outside latin-1 becomes `?`."""
    if compiled.IN_USE and (frame := compiled.shortcuts.encode_frame(begin_string, text)):
        return frame
    data = f"8={begin_string}\x019={len(text)}\x01{text}".encode("latin-1", "replace")
    return data + _TRAILERS[checksum(data)]


_RAW_DATA_LENGTH = re.compile(r"\x0195=([0-9]{1,9})\x0196=")
_SECRET = re.compile(r"((?:^|\x01)0*(?:554|925|96)=)[^\x01]*")
_ESCAPES = {code: f"\\x{code:02x}" for code in (*range(32), *range(127, 160), ord("|"), ord("\\"))} | {1: "|"}
_NEEDS_ESCAPE = re.compile(r"[^\x01 -\[\]-{}~]")


def readable(frame: bytes) -> str:
    """One line for a log, from any bytes: `|` for SOH, passwords masked and control bytes escaped."""
    text = frame.decode("latin-1")
    if "96=" in text or "554=" in text or "925=" in text:
        kept, position = [], 0
        while match := _RAW_DATA_LENGTH.search(text, position):  # RawData may hold SOH, so cut it out by length
            kept.append(text[position : match.end()])
            end = text.find(SOH, match.end() + int(match[1]))
            position = end if end >= 0 else len(text)
        text = _SECRET.sub(r"\1***", "".join(kept) + text[position:])
    return text.translate(_ESCAPES) if _NEEDS_ESCAPE.search(text) else text.replace(SOH, "|")


_PLAIN = bytes(byte for byte in range(128) if not _NEEDS_ESCAPE.match(chr(byte)))


def readable_lines(frames: list[bytes], prefix: str) -> str:
    """`readable` for each frame, a line each. Most batches have nothing to mask or escape, and go in one pass."""
    if compiled.IN_USE and (lines := compiled.shortcuts.readable_lines(frames, prefix)):
        return lines
    data = b"\n".join(frames)
    if len(data.translate(None, _PLAIN)) >= len(frames) or b"96=" in data or b"554=" in data or b"925=" in data:
        return "".join(f"{prefix}{readable(frame)}\n" for frame in frames)
    return prefix + data.decode().replace(SOH, "|").replace("\n", f"\n{prefix}") + "\n"
