import time
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.gateway.desk import expect
from tests.gateway.live import Gateway, Peer
from tests.support.trading import firm_up, rest

TWO_DEALERS = """
symbols = [{ symbol = "RY", previous_close = "10.00" }]
sessions = [{ comp_id = "A", broker = "007" }, { comp_id = "B", broker = "009" }]
"""


@pytest.fixture
def gateway(venue, tmp_path):
    """With its daily reset a few seconds ahead, however slowly it starts."""
    for lead_s in (4, 12, 40, 100):
        due = datetime.now(ZoneInfo("America/Toronto")) + timedelta(seconds=lead_s)
        with Gateway(venue, tmp_path, "daily", {"fix": {"reset_time": due.time()}}) as started:
            if due.timestamp() - time.time() > lead_s / 2:
                yield started
                return


def test_the_daily_reset_logs_out_and_keeps_reports_from_an_engine_that_missed_it(venue, gateway):
    name, symbol = venue.session().comp_id, venue.add_symbol()
    with Peer(gateway.address, name) as peer:
        peer.socket.settimeout(120)
        peer.log_on()
        expect([peer.new("c", f"55={symbol}|7099=A"), peer.read()], "150=0", "35=5|58=daily")
        assert peer.ask("5") is None
    for _ in range(2):
        with Peer(gateway.address, name, seq=peer.seq) as peer:
            expect([peer.log_on(""), peer.read()], "35=A", "35=2|7=1")
            time.sleep(0.3)
            expect([peer.ask("5", "58=MsgSeqNum too low|")], "35=5")
    with Peer(gateway.address, name) as peer:
        expect([peer.log_on(), peer.read()], "35=A|34=1", "150=4|11=c")


@pytest.mark.slow
async def test_a_stopped_venue_comes_back_with_its_orders_and_numbers(start_venue):
    venue = start_venue(TWO_DEALERS)
    a, b = venue.client("A"), venue.client("B")
    await a.connect()
    await rest(a, "RY", "buy")
    firm = await a.firm("RY", "buy", 100, limit="9.00")
    await a.next_event(30)
    assert venue.stop() == 0
    venue.start()
    await a.disconnect()
    async with a, b:
        assert a.session.resets == 1
        assert a.session.next_out > 4
        await a.status(firm)
        assert (await a.next_event(30)).leaves_qty == 100
        venue.quote("RY", "9.99", "10.01")
        await rest(b, "RY", "sell")
        assert await firm_up(a, b) == [(10_000, 10), (10_000, 10)]
