"""The acceptor that QuickFIX's cases describe, in process and on a virtual clock."""

from collections import deque

from firmup_fix.codec import FrameReader, encode_fields
from firmup_fix.session import Disconnect, Resend, Reset, Session, SessionSettings, resend

START_NS = 1_790_000_000_250_000_000


class EchoAcceptor:
    def __init__(self, dictionary, their_comp_id):
        self.clock_ns = START_NS
        self.dictionary = dictionary
        settings = SessionSettings(dictionary.begin_string, "ISLD", their_comp_id, reset_on_disconnect=True)
        self.session = Session(settings, dictionary, self.echo)
        self.owner = None
        self.readers = {}
        self.written = {}
        self.stored = []
        self.order_ids = set()

    def echo(self, message):
        if message.msg_type not in ("D", "d"):
            body = [(45, message.seq), (58, "Unsupported Message Type"), (372, message.msg_type), (380, 3)]
            self.session.send("j", encode_fields(body), self.clock_ns)
            return
        if message.fields.get(97) == "Y" and message.fields.get(11) in self.order_ids:
            return
        self.order_ids.add(message.fields.get(11))
        envelope = (self.dictionary.header.members.keys() | self.dictionary.trailer.members.keys()) - {97}
        body = [(tag, value) for tag, value in message.pairs() if tag not in envelope]
        self.session.send(message.msg_type, encode_fields(body), self.clock_ns)

    def now_ns(self):
        return self.clock_ns

    def connect(self, connection):
        self.readers[connection] = FrameReader(4096)
        self.written[connection] = deque()

    def disconnect(self, connection):
        del self.readers[connection]
        if connection == self.owner:
            self.owner = None
            self.session.disconnected()

    def send(self, connection, data):
        for frame in self.readers[connection].feed(data):
            if self.owner is None:
                self.owner = connection
                self.session.connected(self.clock_ns)
            if connection != self.owner:
                self.disconnect(connection)
                return
            self.session.receive(frame, self.clock_ns)
            self.drain()

    def receive(self, connection):
        while not self.written[connection]:
            if connection not in self.readers:
                return None
            deadline_ns = self.session.next_deadline_ns()
            assert deadline_ns is not None, "the acceptor would stay silent for ever"
            assert deadline_ns - self.clock_ns <= 10 * 10**9, "the acceptor would stay silent for over 10 s"
            self.clock_ns = deadline_ns
            self.session.tick(self.clock_ns)
            self.drain()
        return self.written[connection].popleft()

    def drain(self):
        while self.session.outbox:
            match self.session.outbox.pop(0):
                case Resend(begin, end):
                    self.written[self.owner] += resend(self.session.settings, self.stored, begin, end, self.clock_ns)
                case Reset():
                    self.stored.clear()
                case Disconnect():
                    self.disconnect(self.owner)
                case frame:
                    self.stored.append(frame)
                    self.written[self.owner].append(frame)
