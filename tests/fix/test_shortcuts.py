"""The compiled shortcuts give what Python gives, and are really taken for ordinary messages."""

import random
import shutil
import sys
import sysconfig
import tracemalloc
from pathlib import Path

import pytest

from firmup_fix import _compiled as compiled
from firmup_fix.codec import _PLAIN_TAGS, FrameReader, encode_frame, parse, readable_lines, template
from tests.fix.conftest import BUILT
from tests.fix.invariants import check_both_codecs
from tests.fix.wire import ORDER, frame

ORDINARY = frame("D", 2, ORDER)
HAS_COMPILER = shutil.which("cc") and Path(sysconfig.get_path("include"), "Python.h").exists()
only_if_built = pytest.mark.skipif(not BUILT, reason="this install was built without a C compiler")


@pytest.fixture
def _codec():
    """These tests choose for themselves."""


@pytest.mark.skipif(not HAS_COMPILER, reason="there is no C compiler")
def test_an_install_with_a_compiler_has_them():
    assert BUILT


@only_if_built
def test_an_ordinary_message_takes_every_shortcut():
    shortcuts = compiled.shortcuts
    assert shortcuts.cut_frames(ORDINARY * 2 + ORDINARY[:-1], 1000) == ([ORDINARY] * 2, 2 * len(ORDINARY))
    assert shortcuts.parse(ORDINARY, _PLAIN_TAGS)[-2:] == ("D", 2)
    assert shortcuts.encode_frame("FIX.4.4", ORDINARY.decode().split("\x01", 2)[2][:-7]) == ORDINARY
    assert shortcuts.readable_lines([ORDINARY], "> ") == f"> {ORDINARY.decode().replace(chr(1), '|')}\n"
    assert type(template(35)) is shortcuts.Template


@pytest.mark.parametrize(
    "body",
    [
        *("34=1|", "34=0|", "34=007|", "34=|", "34=1x|", "34=1|34=2|", "34=x|34=2|", "34=1234567890|", "34=\xb2|", ""),
        *("34=1|58=a=b|", "34=1|58=|", "34=1|=x|", "34=1|058=x|", "34=1|0=x|", "34=1|-5=x|", "34=1|58|", "34=1|58=x"),
        *("34=1|9999=x|", "34=1|10000=x|", "34=1|12345678901=x|", "34=1|10=000|", "34=1|8=FIX.4.4|9=5|35=A|"),
        *("34=1|95=3|96=a|b|", "34=1|96=a|", "34=1|354=9|355=x|", "34=1|554=s|", "34=1|925=s|", "34=1|1554=s|"),
        *("34=1|58=caf\xe9|", "34=1|58=€|", "34=1|58=\\|", "34=1|58=\x7f|", "34=1|58=a\nb|", "34=1|58=\x00|"),
        *("34=1|" + "58=x|" * count for count in (122, 123, 124, 125, 300)),
    ],
    ids=ascii,
)
@pytest.mark.parametrize("start", ["35=D|", "35=|", "49=A|"])
def test_the_edges_of_ordinary(start, body):
    for version in ("FIX.4.4", "FIX.4.0", "FIX.4.44", "FIXT.1.1", ""):
        check_both_codecs(encode_frame(version, (start + body).replace("|", "\x01")))


def test_every_cut_and_every_changed_byte():
    for at in range(len(ORDINARY)):
        check_both_codecs(ORDINARY[:at])
        for byte in b"\x00\x01019=|\xff":
            check_both_codecs(ORDINARY[:at] + bytes([byte]) + ORDINARY[at + 1 :] + ORDINARY)
            check_both_codecs(ORDINARY[:at] + bytes([byte]) + ORDINARY[at + 1 :])


def outcome(text, values):
    try:
        return text % values
    except (TypeError, ValueError) as error:
        return type(error)


def test_a_template_is_filled_as_any_text_is():
    rng = random.Random(1)
    values = ["", "a", "%s", "\xe9", "€", 0, 7, -1, 2**63 - 1, 2**63, -(2**70), True, None, 1.5, b"x", (1,)]
    values += ["x" * size for size in (2030, 2040, 2046, 2047, 2048, 5000)]
    for _ in range(20_000):
        text = "".join(rng.choices(["%s", "%s", "%s", "58=", "\x01", "%", "%%", "%d", "\xe9"], k=rng.randrange(5)))
        given = tuple(rng.choices(values, k=max(0, text.count("%s") + rng.choice([0, 0, 0, 1, -1]))))
        assert outcome(compiled.Template(text), given) == outcome(text, given)
    assert compiled.Template("x" * 3000 + "%s") % 5 == "x" * 3000 + "5"
    assert "<%s>" % compiled.Template("%s") == "<%s>"  # noqa: UP031


def test_nothing_leaks():
    def work():
        for _ in range(2000):
            for each in FrameReader().feed(ORDINARY + frame("B", 3, "354=1|355=\xe9|")):
                readable_lines([each], "")
                encode_frame("FIX.4.4", filled % (parse(each).raw, 10**6))

    filled = template(58, 38)
    work()
    references = sys.getrefcount(_PLAIN_TAGS[6751]), sys.getrefcount(ORDINARY)
    tracemalloc.start()
    work()
    kept_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept_bytes < 10_000
    assert (sys.getrefcount(_PLAIN_TAGS[6751]), sys.getrefcount(ORDINARY)) == references
