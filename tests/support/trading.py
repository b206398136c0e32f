"""The shortest way to a trade, for tests that only ask whether a venue works."""

from firmup_client import Invitation, Report


async def next_of(client, wanted, patience_s=30):
    while not wanted(event := await client.next_event(patience_s)):
        pass
    return event


async def rest(client, symbol, side):
    order = await client.conditional(symbol, side, 10_000)
    report = await next_of(client, lambda event: isinstance(event, Report) and event.cl_ord_id == order)
    assert report.kind == "accepted", report.text


async def firm_up(*clients):
    """Each answers its next invitation. Returns each one's fill, as (shares, price)."""
    for client in clients:
        await client.firm_up(await next_of(client, lambda event: isinstance(event, Invitation)))
    fills = [await next_of(client, lambda event: isinstance(event, Report) and event.last_qty) for client in clients]
    return [(fill.last_qty, fill.last_price) for fill in fills]


async def trade(buyer, seller, symbol):
    await rest(buyer, symbol, "buy")
    await rest(seller, symbol, "sell")
    return await firm_up(buyer, seller)
