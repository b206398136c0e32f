"""What must hold for any input. The seeded tests and the fuzzer both call these with bytes of their choosing."""

from firmup_fix import _compiled as compiled
from firmup_fix.codec import (
    FrameError,
    FrameReader,
    GarbledError,
    Message,
    encode_fields,
    encode_frame,
    parse,
    readable,
    readable_lines,
)
from firmup_fix.dictionary import Dictionary, venue_dictionary, venue_dictionary_xml
from firmup_fix.session import Disconnect, Reset
from tests.fix.wire import DUP, NOW, ORDER, SECOND, End, frame


class NeverLearns(Dictionary):
    def _learn(self, layout, walk):
        """Without compiled layouts, every message takes the exact path."""


EXACT = NeverLearns(venue_dictionary_xml("FIX.4.4"), lenient=True)
TEMPLATES = [
    ("D", ORDER + "44=10.5|126=20260101-10:00:00|9999=x|"),
    ("D", DUP + ORDER),
    ("B", "148=h|33=2|58=a|58=b|"),
    ("9", "37=a|11=b|41=c|39=0|434=1|"),
    ("0", ""),
    ("1", "112=x|"),
    ("2", "7=1|16=0|"),
    ("3", "45=1|354=3|355=a|b|"),
    ("4", DUP + "36=9|123=Y|"),
    ("4", "36=5|"),
    ("5", "58=bye|"),
    ("A", "98=0|108=30|141=Y|"),
]


def _all_that_the_codec_makes_of(data):
    text, reader = data.decode("latin-1"), FrameReader(256)
    results = [encode_frame("FIX.4.4", text), readable_lines([data, data], "> ")]
    try:
        results += [reader.feed(data), reader.buffered_bytes, reader.feed(data)]
    except FrameError as error:
        results.append(str(error))
    try:
        message = parse(data)
        results += [[getattr(message, name) for name in Message.__slots__], list(message.fields)]
    except GarbledError as error:
        results.append(str(error))
    return results


def check_both_codecs(data):
    """The same results and the same errors with the compiled shortcuts as without."""
    in_use, results = compiled.IN_USE, _all_that_the_codec_makes_of(data)
    compiled.IN_USE = False
    try:
        assert _all_that_the_codec_makes_of(data) == results
    finally:
        compiled.IN_USE = in_use


def check_stream(data):
    """Raw bytes: bounded memory, the same frames however they are split, and only the declared errors."""
    check_both_codecs(data)
    whole, pieces = FrameReader(256), FrameReader(256)
    try:
        frames = whole.feed(data)
    except FrameError:
        return
    assert [found for at in range(0, len(data), 7) for found in pieces.feed(data[at : at + 7])] == frames
    assert whole.buffered_bytes <= 256
    for found in [*frames, data]:
        check_frame(found)


def check_frame(data):
    check_both_codecs(data)
    assert not any(ord(char) < 32 for char in readable(data))
    try:
        message = parse(data)
    except GarbledError:
        return
    assert "".join(f"{tag}={value}\x01" for tag, value in message.pairs()).encode("latin-1") == data
    assert int(message.values[-1]) == sum(data[:-7]) % 256
    assert parse(data).pairs() == message.pairs()
    assert venue_dictionary("FIX.4.4").validate(message) == EXACT.validate(message)


def check_session(data):
    """Five bytes a step choose a message, its number and a corruption that keeps the length and checksum right."""
    end = End(max_queued_messages=4)
    end.accept()
    now, next_out, last_delivered = NOW, 2, 0
    for at in range(0, len(data) - 4, 5):
        kind, shift, where, byte, wait = data[at : at + 5]
        now += SECOND * (wait - 215) if wait > 215 else 0
        end.session.tick(now)
        msg_type, body = TEMPLATES[kind % len(TEMPLATES)]
        seq = max(0, end.session.next_in + (-1, 0, 0, 0, 0, 1, 2, 5)[shift % 8]) if msg_type != "A" else 1
        text = frame(msg_type, seq, body, now=now).decode("latin-1").split("\x01", 2)[2][:-7]
        if where < len(text):
            text = text[:where] + chr(byte) * (shift // 8 % 3) + text[where + 1 :]
        inbound = encode_frame("FIX.4.4", text)
        check_frame(inbound)
        end.session.receive(inbound, now)
        dropped = False
        for item in end.drain(now):
            if isinstance(item, Reset):
                next_out, last_delivered = 1, 0
            elif isinstance(item, Disconnect):
                dropped = True
            else:
                message = parse(item)
                assert EXACT.validate(message) is None, message
                assert encode_frame("FIX.4.4", encode_fields(message.pairs()[2:-1])) == item
                if 43 not in message.fields:
                    assert message.seq == next_out
                    next_out += 1
        while end.delivered:
            message = end.delivered.pop(0)
            assert last_delivered < message.seq < end.session.next_in
            assert EXACT.validate(message) is None
            last_delivered = message.seq
        assert end.session.next_out == next_out
        if dropped:
            end.session.connected(now)
            end.session.receive(frame("A", end.session.next_in, "98=0|108=30|", now=now), now)
            assert end.session.logged_on or end.session.next_in >= 10**18
            next_out += len(end.drain(now))
