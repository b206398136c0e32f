"""Compliance and risk as subscribers meet them: over FIX and HTTP, on a whole venue."""

from decimal import Decimal

from firmup_client import Invitation, News, Report
from tests.support.tools import eventually


async def expect(client, kind):
    """The next event of a class, or the next report of a kind. Only acknowledgements and News may come before it."""
    while True:
        event = await client.next_event(30)
        found = event.kind if isinstance(event, Report) else type(event)
        if found == kind:
            return event
        assert found in ("accepted", News), event


def ask(venue, method, path, **body):
    response = venue.api.request(method, f"/api/{path}", json=body or None)
    assert response.is_success, response.text
    return response.json()


async def test_the_tenth_fall_down_suspends_conditionals_until_an_operator_reinstates(venue):
    symbol, session = venue.add_symbol(), venue.session()
    venue.quote(symbol, "10.00", "10.02")
    rate = f"firm-up-rates/{session.comp_id}"
    async with venue.client(session) as flaky, venue.client() as resting:
        await resting.firm(symbol, "sell", 50_000, match=True)
        await expect(resting, "accepted")
        for _ in range(10):
            assert not ask(venue, "GET", rate)["suspended"]
            await flaky.conditional(symbol, "buy", 20_000)
            await flaky.decline(await expect(flaky, Invitation))
        assert (await expect(flaky, News)).headline == f"Suspended: {session.broker}"
        await eventually(lambda: ask(venue, "GET", rate) == {"invitations": 10, "firm_ups": 0, "suspended": True})
        await flaky.conditional(symbol, "buy", 20_000)
        assert "0 of 10" in (await expect(flaky, "rejected")).text
        await flaky.firm(symbol, "buy", 100)
        await expect(flaky, "fill")

        ask(venue, "POST", "reinstatements", participant=session.broker, reason="their algo is mended")
        await flaky.conditional(symbol, "buy", 20_000)
        await flaky.firm_up(await expect(flaky, Invitation))
        await expect(flaky, "fill")

    def summary():
        ask(venue, "POST", "reports", participant=session.broker)
        name = next(
            each["name"]
            for each in ask(venue, "GET", f"reports?participant={session.broker}")
            if "summary" in each["name"]
        )
        return venue.api.get(f"/api/reports/{session.broker}/{name}").text

    await eventually(lambda: ",11,1,9.0,20000,200200.00,1,20000" in summary())


async def test_a_daily_limit_follows_cancels_and_fills(venue):
    symbol, session = venue.add_symbol(), venue.session()
    venue.quote(symbol, "9.99", "10.01")
    ask(venue, "PUT", f"accounts/{session.broker}/limits", daily_buy_value="20000")

    def usage():
        found = ask(venue, "GET", f"accounts?broker={session.broker}")[0]["usage"]
        return found["open_buy"], found["traded_buy"]

    async with venue.client(session) as buyer, venue.client() as seller:
        first = await buyer.firm(symbol, "buy", 1500)
        await buyer.firm(symbol, "buy", 600)
        assert "daily_buy_value" in (await expect(buyer, "rejected")).text
        await seller.firm(symbol, "sell", 500)
        await expect(buyer, "fill")
        await buyer.cancel(first)
        await expect(buyer, "cancelled")
        await buyer.firm(symbol, "buy", 1500)  # at once, before compliance can have heard of the cancel
        assert "100%" in (await expect(buyer, News)).lines[0]
        await eventually(lambda: usage() == ("15000.00", "5000.00"))
        await buyer.firm(symbol, "buy", 100)
        assert "daily_buy_value" in (await expect(buyer, "rejected")).text


async def test_matchnows_third_example_with_the_human_choosing_its_sponsor_as_it_firms_up(venue):
    symbol = venue.add_symbol("matchnow")
    venue.quote(symbol, "10.00", "10.02")
    async with (
        venue.client() as a,
        venue.client() as b,
        venue.client("RISKFUND1") as human,
        venue.client("RISKCOPY302") as sponsor,
    ):
        await a.conditional(symbol, "sell", 50_000, peg="far")
        await expect(a, "accepted")
        await b.conditional(symbol, "sell", 100_000, peg="mid", limit="10.02")
        await expect(b, "accepted")
        await human.conditional(symbol, "buy", 75_000, peg="near", offset="0.01", conditional_class="manual")
        invitation = await expect(human, Invitation)
        await human.firm_up(invitation, 50_000, broker="302")
        assert "302 has set no limits" in (await expect(human, "rejected")).text
        ask(venue, "PUT", "accounts/302/sponsorship", sponsored_user="RISKFUND", signed="2026-01-05")
        ask(venue, "PUT", "accounts/302/limits", sponsored_user="RISKFUND", daily_gross_value="5000000")
        await human.firm_up(invitation, 50_000, broker="302")
        await a.firm_up(await expect(a, Invitation), 40_000, peg="mid")
        fill = await expect(a, "fill")
        assert (fill.last_qty, fill.last_price, fill.tags[375]) == (40_000, Decimal("10.01"), "302")
        await expect(human, "fill")
        await expect(human, "cancelled")
        while getattr(copy := await sponsor.next_event(30), "kind", "") != "fill":
            pass
        assert (copy.symbol, copy.last_qty) == (symbol, 40_000)

        await human.conditional(symbol, "buy", 75_000, limit="9.00", broker="302")
        await expect(human, "accepted")
        ask(venue, "PUT", "accounts/302/kill-switch", sponsored_user="RISKFUND", engaged=True)
        assert "shut off" in (await expect(human, "cancelled")).text
        await human.conditional(symbol, "buy", 75_000, limit="9.00", broker="302")
        assert "kill switch" in (await expect(human, "rejected")).text
        await human.conditional(symbol, "buy", 75_000, limit="9.00", broker="301")
        await expect(human, "accepted")
