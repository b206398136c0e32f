import pytest

from firmup_fix.codec import (
    FrameError,
    FrameReader,
    GarbledError,
    checksum,
    encode_fields,
    encode_frame,
    format_time,
    parse,
    parse_time,
    readable,
)
from tests.fix.wire import ORDER, frame

TRICKY_DATA = "a\x0110=000\x018=FIX.4.4\x019=5\x01"
FRAMES = [frame("D", 2, ORDER), frame("A", 3, f"95={len(TRICKY_DATA)}|96={TRICKY_DATA}|"), frame("0", 4)]


def test_a_stream_split_at_any_byte_gives_the_same_frames():
    stream = b"noise 8=FI".join(FRAMES)
    for cut in range(len(stream) + 1):
        reader = FrameReader(1024)
        assert reader.feed(stream[:cut]) + reader.feed(stream[cut:]) == FRAMES
    reader = FrameReader(1024)
    assert [found for byte in stream for found in reader.feed(bytes([byte]))] == FRAMES


def test_the_frame_limit_is_exact_and_is_judged_from_the_header():
    size = len(FRAMES[0])
    assert FrameReader(size).feed(FRAMES[0]) == FRAMES[:1]
    with pytest.raises(FrameError, match=f"{size} bytes is over the limit of {size - 1}"):
        FrameReader(size - 1).feed(FRAMES[0][:20])


@pytest.mark.parametrize(
    ("start", "cause"), [(b"", "not FIX"), (b"8=FIX.4.4\x019=x", "not FIX"), (b"8=FIX.4.4\x019=5\x01", "no CheckSum")]
)
def test_noise_is_refused_before_it_fills_memory(start, cause):
    reader = FrameReader(1024)
    reader.feed(start)
    for _ in range(10):
        assert reader.feed(b"x" * 100) == []
        assert reader.buffered_bytes <= 1024
    with pytest.raises(FrameError, match=cause):
        reader.feed(b"x" * 100)


def test_a_data_field_may_hold_soh():
    assert parse(FRAMES[1]).fields[96] == TRICKY_DATA


@pytest.mark.parametrize("text", ["a=b", "=", "x=55", "Soci\xe9t\xe9 \xff\x00"])
def test_values_keep_equals_signs_and_any_byte(text):
    for _ in range(2):
        assert parse(frame("D", 2, f"58={text}|{ORDER}")).fields[58] == text


def test_a_known_layout_is_not_mistaken_for_another_that_splits_alike():
    assert parse(frame("D", 2, "58=a|55=X|")).fields[55] == "X"
    assert parse(frame("D", 2, "58=a=55=X|")).pairs()[-2] == (58, "a=55=X")
    with pytest.raises(GarbledError, match="no tag number"):
        parse(frame("D", 2, "58=a=55|X|"))


def test_a_repeated_tag_keeps_its_first_value_and_all_its_pairs():
    message = parse(frame("B", 2, "148=h|33=2|58=one|58=two|"))
    assert message.fields[58] == "one"
    assert message.pairs()[-3:-1] == [(58, "one"), (58, "two")]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "must start with"),
        (FRAMES[0].replace(b"RY", b"TD"), "CheckSum"),
        (FRAMES[0].replace(b"9=78", b"9=87"), "BodyLength"),
        (FRAMES[0][:-1], "no end"),
        (frame("A", 1, "95=9|96=short|"), "not as long"),
        (frame("", 1), "MsgType"),
    ],
)
def test_garbled_frames_name_the_cause(data, cause):
    with pytest.raises(GarbledError, match=cause):
        parse(data)


@pytest.mark.parametrize("size", [0, 256, 257, 512, 513, 516, 70000])
@pytest.mark.parametrize("byte", [0x7F, 0xFF])
def test_the_checksum_holds_at_the_edges_of_its_chunks(size, byte):
    assert checksum(bytes([byte]) * size) == byte * size % 256


@pytest.mark.parametrize("pairs", [[(58, "a\x0154=2")], [(58, "")], [(96, "a\x01")], [(95, 1), (96, "a\x0154=2")]])
def test_a_value_cannot_add_a_field(pairs):
    with pytest.raises(ValueError, match=f"tag {pairs[-1][0]}"):
        encode_fields(pairs)


def test_text_outside_latin_1_still_makes_a_sound_frame():
    assert parse(encode_frame("FIX.4.4", encode_fields([(35, "B"), (58, "a\u20acb")]))).fields[58] == "a?b"


@pytest.mark.parametrize(
    ("decimals", "ns"), [("", 0), (".123", 123_000_000), (".123456", 123_456_000), (".123456789", 123_456_789)]
)
def test_timestamps(decimals, ns):
    assert parse_time(f"20240229-23:59:58{decimals}") == 1_709_251_198 * 10**9 + ns
    assert format_time(1_709_251_198 * 10**9 + ns) == f"20240229-23:59:58{decimals[:4] or '.000'}"


@pytest.mark.parametrize("text", ["", "20240229", "21000229-00:00:00", "20240431-00:00:00", "20240101-00:00:00.1"])
def test_bad_timestamps(text):
    with pytest.raises(ValueError, match="is not a UTC time"):
        parse_time(text)


@pytest.mark.parametrize(
    ("data", "line"),
    [
        (b"553=me\x01554=s=cret\x01925=new\x011554=x\x01", "553=me|554=***|925=***|1554=x|"),
        (b"35=A\x0195=6\x0196=ab\x01c=d\x01108=30\x01", "35=A|95=6|96=***|108=30|"),
        (b"35=A\x0195=60\x0196=cut\x01short", "35=A|95=60|96=***"),
        (b"58=a|b\n\x1b\\\xe9\x01", "58=a\\x7cb\\x0a\\x1b\\x5c\xe9|"),
    ],
)
def test_log_lines_hide_passwords_and_cannot_be_forged(data, line):
    assert readable(data) == line
