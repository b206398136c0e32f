import random
from collections import deque

import pytest

from firmup_fix.codec import parse
from firmup_fix.dictionary import venue_dictionary
from firmup_fix.session import Disconnect
from tests.fix.invariants import EXACT, TEMPLATES, check_session, check_stream
from tests.fix.wire import NOW, ORDER, SECOND, End, frame


@pytest.mark.parametrize("seed", range(10))
def test_damaged_streams(seed):
    rng = random.Random(seed)
    for _ in range(100):
        stream = bytearray(b"".join(frame(kind, 2, body) for kind, body in rng.sample(TEMPLATES, 3)))
        for _ in range(rng.randrange(4)):
            at = rng.randrange(len(stream))
            stream[at : at + rng.randrange(3)] = rng.choices(b"\x01=0189F\xff", k=rng.randrange(3))
        check_stream(bytes(stream))


@pytest.mark.parametrize("seed", range(10))
def test_damaged_conversations(seed):
    check_session(random.Random(seed).randbytes(2500))


@pytest.mark.parametrize(("msg_type", "body"), TEMPLATES)
def test_a_compiled_layout_accepts_nothing_that_the_exact_check_refuses(msg_type, body):
    dictionary = venue_dictionary("FIX.4.4")
    for _ in range(40):
        assert dictionary.validate(parse(frame(msg_type, 2, body))) is None
    fields = body.split("|")[:-1] if "355=" not in body else []
    for index, field in enumerate(fields):
        for value in ("", "0", "02", "-1", "1.", ".", "+1", "Y", "YY", "1 1", "\xb2", "a=b", "20260230-10:00:00"):
            changed = [*fields[:index], f"{field.split('=')[0]}={value}", *fields[index + 1 :], ""]
            message = parse(frame(msg_type, 2, "|".join(changed)))
            assert dictionary.validate(message) == EXACT.validate(message)


class Link:
    """Two sessions on a line that can lose frames and be cut."""

    def __init__(self, fix):
        self.ends = [End("US", "THEM", fix, max_queued_messages=5), End("THEM", "US", fix, max_queued_messages=5)]
        self.in_flight = [deque(), deque()]
        self.up = False
        self.now = NOW

    def connect(self):
        self.cut()
        for end in self.ends:
            end.session.connected(self.now)
        self.ends[0].session.logon(self.now)
        self.up = True
        self.pump()

    def cut(self):
        self.up = False
        for end, line in zip(self.ends, self.in_flight, strict=True):
            end.session.disconnected()
            end.drain(self.now)
            line.clear()

    def pump(self):
        for end, line in zip(self.ends, self.in_flight, strict=True):
            for item in end.drain(self.now):
                if isinstance(item, Disconnect):
                    assert "too low" not in item.reason
                    self.cut()
                elif self.up and (end.session.logged_on or b"\x0135=A\x01" in item):
                    line.append(item)

    def deliver(self, side):
        if self.in_flight[side]:
            self.ends[1 - side].session.receive(self.in_flight[side].popleft(), self.now)
            self.pump()

    def wait(self, seconds):
        self.now += seconds * SECOND
        for end in self.ends:
            end.session.tick(self.now)
        self.pump()


@pytest.mark.parametrize("seed", range(60))
def test_every_order_arrives_once_and_in_order_over_a_bad_line(seed):
    rng = random.Random(seed)
    link = Link(rng.choice(["FIX.4.2", "FIX.4.4"]))
    sent = [[], []]
    for step in range(400):
        side, roll = rng.randrange(2), rng.random()
        if roll < 0.25:
            sent[side].append(f"o{step}")
            link.ends[side].session.send("D", ORDER.replace("o1", f"o{step}").replace("|", "\x01"), link.now)
            link.pump()
        elif roll < 0.29 and link.in_flight[side]:
            link.in_flight[side].popleft()
        elif roll < 0.31:
            link.cut()
        elif roll < 0.33:
            link.wait(rng.randrange(12))
        elif roll < 0.5 and not link.up:
            link.connect()
        else:
            link.deliver(side)
    for _ in range(20):
        if not link.up:
            link.connect()
        while any(link.in_flight):
            link.deliver(rng.randrange(2))
        link.wait(5)
    assert [link.ends[1].order_ids, link.ends[0].order_ids] == sent
