"""One certification, from the listening socket to the report."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from firmup_domain.config import Address
from firmup_fix.codec import format_time, readable
from firmup_runtime.service import cannot_listen

from .cases import Result, run_cases
from .stage import Failed, Stage


async def certify(stage: Stage, address: Address, say: Callable[[str], None]) -> list[Result]:
    try:
        server = await asyncio.start_server(stage.serve, *address)
    except OSError as error:
        raise cannot_listen(address, "FIX", error) from None
    bound = Address(*server.sockets[0].getsockname()[:2])
    say(f"Waiting on {bound} for a Logon with 49={stage.terms.comp_id} and 56={stage.terms.venue}.")
    try:
        results = await run_cases(stage, lambda result: say(_summary(result)))
        since = len(stage.transcript)
        if stage.logged_on:
            stage.log_out("the certification is over")
            with suppress(Failed):
                await stage.wait_for(lambda: stage.find(since, True, "5"), "no Logout", 2)
        return results
    finally:
        server.close()
        stage.hang_up()


def _summary(result: Result) -> str:
    # A fault can quote the client's own text.
    fault = readable(result.fault.encode("latin-1", "replace")).replace("|", " ")
    times = ", ".join(f"{name} {ms:,.1f} ms" for name, ms in result.times_ms.items())
    return f"{'FAIL' if fault else 'pass'}  {result.name}: {'; '.join(filter(None, (fault, times)))}"


def verdict(results: list[Result]) -> str:
    failed = sum(bool(result.fault) for result in results)
    return f"{'FAIL' if failed else 'PASS'}: {len(results) - failed} passed, {failed} failed"


def report(stage: Stage, results: list[Result]) -> str:
    messages = (
        f"{format_time(line.time_ns)} {'in ' if line.inbound else 'out'} {readable(line.message.raw.encode('latin-1'))}"
        for line in stage.transcript
    )
    title = f"firmup certification of {stage.terms.comp_id}"
    lines = [
        title,
        verdict(results),
        "",
        *map(_summary, results),
        "",
        "Messages (UTC; in is from the client)",
        *messages,
    ]
    return "\n".join(lines) + "\n"
