"""QuickFIX's session-only cases over real sockets."""

import time

from tests.fix.acceptance import load_cases, play
from tests.gateway.live import Peer

_CASES = [case for case in load_cases() if case.session_messages_only]
_WAITING = {"4a_NoDataSentDuringHeartBtInt": "A", "6_SendTestRequest": "B"}
QUICK = [case for case in _CASES if case.name.partition("/")[2] not in _WAITING]


def _renamed(case, name):
    steps = [step._replace(text=step.text.replace(case.comp_id, name)) for step in case.steps]
    return case._replace(comp_id=name, steps=steps)


SLOW = [_renamed(case, case.comp_id + _WAITING[case.name.partition("/")[2]]) for case in _CASES if case not in QUICK]


class Sockets:
    now_ns = staticmethod(time.time_ns)

    def __init__(self, address):
        self.address, self.peers = address, {}

    def connect(self, connection):
        if connection in self.peers:
            self.disconnect(connection)
        self.peers[connection] = Peer(self.address)

    def disconnect(self, connection):
        self.peers.pop(connection).socket.close()

    def send(self, connection, data):
        self.peers[connection].socket.sendall(data)

    def receive(self, connection):
        return self.peers[connection].next_frame()


def play_live(case, address):
    sockets = Sockets(address)
    try:
        play(case, sockets)
    finally:
        for connection in list(sockets.peers):
            sockets.disconnect(connection)
