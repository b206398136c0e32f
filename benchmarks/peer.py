"""Runs the QuickFIX/J yardstick."""

import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from firmup.stack.ports import free_address, is_listening
from firmup_domain.config import Address
from firmup_fix.dictionary import venue_dictionary_xml
from tests.support.quickfixj import java_command


@contextmanager
def open_peer(senders: list[str]) -> Iterator[Address]:
    address = free_address()
    with TemporaryDirectory(prefix="firmup-peer-") as name:
        folder = Path(name)
        (folder / "FIX44.xml").write_text(venue_dictionary_xml("FIX.4.4"))
        (folder / "peer.cfg").write_text(
            f"[default]\nConnectionType=acceptor\nSocketAcceptAddress={address.host}\nSocketAcceptPort={address.port}\n"
            "BeginString=FIX.4.4\nSenderCompID=FIRMUP\nNonStopSession=Y\nSocketTcpNoDelay=Y\nFileStorePath=store\n"
            "UseDataDictionary=Y\nDataDictionary=FIX44.xml\n"
            + "".join(f"[session]\nTargetCompID={sender}\n" for sender in senders)
        )
        command = [*java_command(Path(__file__).with_name("Peer.java"), folder), "peer.cfg"]
        with subprocess.Popen(command, cwd=folder, stdin=subprocess.PIPE) as peer:  # it ends when its input does
            while not is_listening(address):
                if peer.poll() is not None:
                    raise RuntimeError("the QuickFIX/J peer did not start")
                time.sleep(0.1)
            yield address
