import asyncio
import re
import socket
from contextlib import suppress

import pytest
import typer

from firmup.certify.run import certify
from firmup.certify.stage import Stage, Terms
from firmup.commands.certify import command
from firmup.stack.ports import free_address
from firmup_client import CancelReject, Client, Disconnected, Invitation, News, Report
from firmup_domain.errors import UserError
from firmup_domain.prices import parse_price
from tests.support.tools import FIRMUP


async def dealer(address, fix="FIX.4.4", fault=""):
    """Firms up when invited, and cancels what is left once nothing has happened for a moment."""
    client, resting = Client(*address, "ALPHA1", fix=fix, trader="T1", password="hunter2"), None
    while True:
        try:
            if not client.session.logged_on:
                await client.connect(reset=fault == "resets" or None)
            event = await client.next_event(0.3 if resting else None)
        except Disconnected:
            await asyncio.sleep(0.05)
            continue
        except TimeoutError:
            if fault != "never cancels":
                await client.cancel(resting)
            resting = None
            continue
        if isinstance(event, News):
            await client.conditional("RY", "buy", 10_000)
        elif isinstance(event, Invitation) and fault == "declines":
            await client.decline(event)
        elif isinstance(event, Invitation):
            resting = await client.firm_up(event, 150 if fault == "odd lots" else None)
        elif isinstance(event, CancelReject) and fault == "insists" and event.cl_ord_id != "again":
            await client.cancel(event.orig_cl_ord_id, cl_ord_id="again")
        elif isinstance(event, Report) and event.cl_ord_id == resting and not event.leaves_qty:
            resting = None


async def test_a_conforming_client_passes(tmp_path):
    address, path = free_address(), tmp_path / "report.txt"
    arguments = ["certify", "--listen", str(address), "--report", path, "--patience", "20"]
    process = await asyncio.create_subprocess_exec(*FIRMUP, *arguments, stdout=asyncio.subprocess.PIPE)
    client = asyncio.create_task(dealer(address, "FIX.4.2"))
    output = (await process.communicate())[0].decode()
    client.cancel()
    assert (process.returncode, output.splitlines()[-1]) == (0, "PASS: 6 passed, 0 failed"), output
    report = path.read_text()
    assert len(re.findall(r"invitation to answer [\d.]+ ms", report)) == 5
    assert "|35=9|" in report
    assert "hunter2" not in report


async def test_each_fault_fails_its_own_cases():
    trading = ["firm-up in time", "partial fill", "contra fall-down", "cancel race", "resend after a disconnect"]
    faults = {
        "": {},
        "resets": {trading[4]: "reset its sequence numbers"},
        "never cancels": dict.fromkeys(trading[1:4], "no cancel within"),
        "declines": dict.fromkeys(trading, "must be a firm order"),
        "odd lots": dict.fromkeys(trading, "odd lot"),
        "insists": {trading[3]: "tried again to cancel"},
    }
    stages = [Stage(Terms("ALPHA1", "FIRMUP", "RY", parse_price("10"), 1.5), print) for _ in faults]

    async def check(stage, fault, causes):
        client = asyncio.create_task(dealer(address := free_address(), fault=fault))
        found = {result.name: result.fault for result in await certify(stage, address, print) if result.fault}
        client.cancel()
        with suppress(asyncio.CancelledError):
            await client
        assert found.keys() == causes.keys(), (fault, found)
        assert all(cause in found[name] for name, cause in causes.items()), (fault, found)

    await asyncio.gather(*(check(stage, *each) for stage, each in zip(stages, faults.items(), strict=True)))


def test_with_no_client_everything_fails(tmp_path):
    with pytest.raises(typer.Exit):
        command(listen="127.0.0.1:0", patience=0.1, report=tmp_path / "report.txt")
    assert "FAIL: 0 passed, 6 failed" in (tmp_path / "report.txt").read_text()


def test_bad_options_name_their_cause(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for options, cause in (
            ({"listen": f"127.0.0.1:{taken.getsockname()[1]}"}, "in use"),
            ({"listen": "nowhere"}, "HOST:PORT"),
            ({"price": "ten"}, "ten"),
            ({"comp_id": "a b"}, "'a b'"),
            ({"report": tmp_path}, "cannot write"),
        ):
            with pytest.raises(UserError, match=cause):
                command(**{"report": tmp_path / "report.txt", **options})
