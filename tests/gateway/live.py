"""A bare FIX socket, and an extra gateway for the shared venue."""

import select
import socket
import subprocess
import time
import tomllib

import psutil
import tomli_w
import trustme

from firmup.stack.ports import free_address, is_listening
from firmup_fix.codec import FrameReader, parse
from tests.fix.wire import frame
from tests.gateway.desk import order
from tests.support.configs import merge_toml
from tests.support.tools import FIRMUP, wait_until


class Peer:
    def __init__(self, address, name="", target="FIRMUP", fix="FIX.4.4", seq=1, tls=None, receive_buffer=0):
        self.name, self.target, self.fix, self.seq = name, target, fix, seq
        self.socket = socket.socket()
        if receive_buffer:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_buffer)
        self.socket.settimeout(30)
        self.socket.connect(tuple(address))
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_hostname="127.0.0.1")
        self._reader, self._frames = FrameReader(10**6), iter(())

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()

    def frame(self, msg_type, body=""):
        self.seq += 1
        now_ns = time.time_ns()
        return frame(msg_type, self.seq - 1, body, fix=self.fix, now=now_ns, sender=self.name, target=self.target)

    def send(self, msg_type, body=""):
        self.socket.sendall(self.frame(msg_type, body))

    def ask(self, msg_type, body=""):
        self.send(msg_type, body)
        return self.read()

    def new(self, name, changes):
        return self.ask("D", order(name, changes))

    def log_on(self, more="141=Y|"):
        return self.ask("A", f"98=0|108=0|{more}")

    def next_frame(self):
        """None once the venue has closed the connection."""
        while (found := next(self._frames, None)) is None:
            try:
                data = self.socket.recv(1 << 16)
            except ConnectionError:
                return None
            if not data:
                return None
            self._frames = iter(self._reader.feed(data))
        return found

    def read(self):
        found = self.next_frame()
        return found and parse(found).fields

    def is_dropped(self):
        """Without reading anything."""
        poll = select.poll()
        poll.register(self.socket, select.POLLRDHUP)
        return bool(poll.poll(0))


class Gateway:
    def __init__(self, venue, folder, replica, changes, sessions=None):
        self.address, self.folder = free_address(), folder
        changes = tomli_w.dumps({"listen": {"fix": str(self.address)}, **changes})
        config = tomllib.loads(merge_toml(venue.config_path.read_text(), changes))
        for session in config["sessions"]:
            session |= (sessions or {}).get(session["comp_id"], {})
        (folder / "firmup.toml").write_text(tomli_w.dumps(config))
        flags = ["--config", folder / "firmup.toml", "--data", folder, "--replica", replica]
        with open(folder / "log", "wb") as log:
            self.process = subprocess.Popen(
                [*FIRMUP, "run", "fix-gateway", *flags], env=venue.environ, stdout=log, stderr=log
            )

    def __enter__(self):
        try:
            wait_until(lambda: is_listening(self.address) or self.process.poll() is not None, 90)
            assert self.process.poll() is None, self.log
        except BaseException:
            self.process.kill()
            raise
        return self

    def __exit__(self, *_):
        self.process.terminate()
        try:
            assert self.process.wait(30) == 0, self.log
            assert "Traceback" not in self.log
        finally:
            self.process.kill()

    @property
    def log(self):
        return (self.folder / "log").read_text()

    @property
    def megabytes(self):
        return psutil.Process(self.process.pid).memory_info().rss / 2**20


def make_certificates(folder):
    authority, stranger = trustme.CA(), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    for name, issuer, common_name in (
        ("venue", authority, "venue"),
        ("right", authority, "gwcert"),
        ("other", authority, "other"),
        ("untrusted", stranger, "gwcert"),
    ):
        issued = issuer.issue_cert("127.0.0.1", common_name=common_name)
        issued.private_key_and_cert_chain_pem.write_to_path(folder / f"{name}.pem")
    return folder
