"""Plays QuickFIX's acceptor cases against anything that implements `Acceptor`: in process, or over a socket."""

import re
from pathlib import Path
from typing import NamedTuple, Protocol

import pytest

from firmup_fix.codec import format_time

ROOT = Path(__file__).resolve().parents[3] / "shared" / "fix-acceptance"
VERSIONS = {"fix42": ("FIX.4.2", "TW42"), "fix44": ("FIX.4.4", "TW44")}
TIMESTAMP_TAGS = {"52", "60", "122"}


class Acceptor(Protocol):
    def now_ns(self) -> int: ...
    def connect(self, connection: int) -> None: ...
    def disconnect(self, connection: int) -> None: ...
    def send(self, connection: int, data: bytes) -> None: ...
    def receive(self, connection: int) -> bytes | None:
        """Wait for the next frame. None means that the acceptor closed the connection."""


class Step(NamedTuple):
    line: int
    action: str
    connection: int
    text: str


class Case(NamedTuple):
    name: str
    begin_string: str
    comp_id: str
    steps: list[Step]

    @property
    def session_messages_only(self):
        """Whether the case needs no echo application. `*` is the invalid type that one case sends."""
        return all(kind in "012345A*" for step in self.steps for kind in re.findall(r"\b35=([^\x01]+)", step.text))


def load_cases():
    cases = []
    for path in sorted(ROOT.glob("fix4?/*.def")):
        steps = []
        for number, line in enumerate(path.read_text("latin-1").split("\n"), 1):
            if match := re.fullmatch(r"([iIeE])(?:(\d),)?(.*?)\r?", line):
                steps.append(Step(number, match[1], int(match[2] or 1), match[3]))
        cases.append(Case(f"{path.parent.name}/{path.stem}", *VERSIONS[path.parent.name], steps))
    return cases


needs_cases = pytest.mark.skipif(not ROOT.is_dir(), reason="QuickFIX's cases are not in ../shared/fix-acceptance")


def complete(text, now_ns):
    """Fill in times, BodyLength and CheckSum. Written apart from the codec, so that the two check each other."""
    text = re.sub(r"<TIME([+-]\d+)?>", lambda time: format_time(now_ns + int(time[1] or 0) * 10**9)[:17], text)
    trailer = re.search(r"(?<=\x01)10=[^\x01]*\x01$", text)
    if trailer:
        text = text[: trailer.start()]
    begin, body = text.split("\x01", 1)
    if begin.startswith("8=") and not body.startswith("9="):
        text = f"{begin}\x019={len(body)}\x01{body}"
    data = text.encode("latin-1")
    return data + (trailer[0].encode() if trailer else b"10=%03d\x01" % (sum(data) % 256))


def comparable(text):
    fields = [field.split("=", 1) for field in text.split("\x01") if field]
    loose = TIMESTAMP_TAGS | {"58"}
    return sorted((tag, "*" if tag in loose else value) for tag, value in fields if tag not in ("9", "10"))


def play(case: Case, acceptor: Acceptor):
    for line, action, connection, text in case.steps:
        where = f"{case.name}, line {line}"
        if action == "i":
            (acceptor.connect if text == "CONNECT" else acceptor.disconnect)(connection)
        elif action == "I":
            acceptor.send(connection, complete(text, acceptor.now_ns()))
        elif action == "e":
            frame = acceptor.receive(connection)
            assert frame is None, f"{where}: expected a disconnect, got {frame!r}"
        else:
            frame = acceptor.receive(connection)
            assert frame is not None, f"{where}: disconnected, expected {text!r}"
            got = frame.decode("latin-1")
            assert comparable(got) == comparable(text), f"{where}: expected {text!r}, got {got!r}"
            bare = re.sub(r"\x019=\d+", "", got[:-7], count=1)
            assert frame == complete(bare, 0), f"{where}: wrong BodyLength or CheckSum in {got!r}"
