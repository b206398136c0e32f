"""One side of a block: python examples/firm_up.py ALPHA1 buy [SYMBOL [PORT]]"""

import asyncio
import sys

from firmup_client import Client, Invitation, Report


async def main(session, side, symbol="RY", port="9878"):
    async with Client("127.0.0.1", int(port), session, trader="TRADER1") as client:
        await client.conditional(symbol, side, 10_000)
        async for event in client:
            if isinstance(event, Invitation):
                await client.firm_up(event)
            elif isinstance(event, Report) and event.kind != "accepted":
                print(event.kind, event.text or f"{event.last_qty} {symbol} at {event.last_price}")
                break


asyncio.run(main(*sys.argv[1:]))
