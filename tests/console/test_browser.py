"""The main flows in real Chromium."""

import re

from playwright.sync_api import expect

from tests.console.people import enter, firm_up, ok, ticket_when, trade

expect.set_options(timeout=20_000)
COUNT_TONES = """() => {
    const start = OscillatorNode.prototype.start;
    window.tones = 0;
    OscillatorNode.prototype.start = function (when) { window.tones++; start.call(this, when) };
}"""
MARKUP = "<img src=x onerror=alert(1)>"


def send_conditional(page, symbol, qty, limit=""):
    form = page.get_by_role("region", name="New conditional")
    for label, value in (("Symbol", symbol), ("Quantity", qty), ("Limit", limit)):
        form.get_by_label(label, exact=True).fill(value)
    form.get_by_role("button", name="Send conditional").click()


def row(page, card, text):
    return page.get_by_role("region", name=card, exact=True).get_by_role("row").filter(has_text=re.compile(text)).first


def answer(page, verb, **fields):
    dialog = page.get_by_role("dialog")
    for label, value in fields.items():
        dialog.get_by_label(label).first.fill(value)
    dialog.get_by_role("button", name=verb).click()
    expect(dialog).to_have_count(0)


def test_a_trader_changes_an_order_then_firms_up_by_keyboard(venue, user, symbol, open_page):
    page = open_page(venue.http_url, "trader")
    page.evaluate(COUNT_TONES)
    send_conditional(page, symbol, "150")
    expect(page.get_by_role("alert").filter(has_text="lot")).to_be_visible()
    send_conditional(page, symbol, "10,000", "9.00")
    row(page, "Orders", f"{symbol}Conditional10,000").get_by_role("button", name="Change").click()
    answer(page, "Change order", Limit="10.05")

    page.get_by_label("Symbol", exact=True).focus()
    sold = enter(user("rival"), symbol, "sell")
    invitation = page.get_by_role("form", name=f"Invitation in {symbol}")
    expect(invitation.locator(".countdown")).to_have_text(re.compile(r"^(1\d|2[0-8]) s$"))
    assert page.evaluate("window.tones") == 2
    page.keyboard.type("fd")  # in another field, these are only letters
    page.keyboard.press("Escape")
    page.keyboard.type("q7000")
    firm_up(user("rival"), sold, qty=7000)
    page.keyboard.press("f")
    expect(row(page, "Fills", f"{symbol} ")).to_contain_text("7,00010.01$70,070452")
    expect(invitation).to_have_count(0)
    expect(page.get_by_role("region", name="Your firm-up rate")).to_contain_text("before suspension")


def test_a_trader_declines_and_is_told_of_a_lost_stream(venue, user, symbol, open_page):
    page = open_page(venue.http_url, "colleague")
    bought, sold = enter(user("colleague"), symbol), enter(user("rival"), symbol, "sell")
    expect(page.locator(".countdown")).to_have_text(re.compile(r"^(1\d|2[0-8]) s$"))
    page.keyboard.press("d")
    ticket_when(user("colleague"), bought, "declined")
    firm_up(user("rival"), sold, limit="11.00")

    page.route("**/api/desk/stream", lambda route: route.abort())
    page.reload()
    expect(page.get_by_text("Disconnected: you will not see invitations")).to_be_visible()
    page.unroute("**/api/desk/stream")
    expect(row(page, "Orders", f"{symbol}Conditional")).to_contain_text("Declined")
    expect(page.get_by_text("Disconnected")).to_be_hidden()
    page.context.clear_cookies()
    expect(page.get_by_text("Your login has ended")).to_be_visible()


def test_a_subscriber_sets_a_limit_and_uses_the_kill_switch(venue, open_page):
    page = open_page(venue.http_url, "subscriber")
    expect(page.locator("nav a")).to_have_text(["Limits", "Sessions", "Firm-up rates", "Suspensions", "Reports"])
    fund = page.get_by_role("group", name="WEBFUND under 451")
    fund.get_by_role("button", name="Set limits").click()
    answer(page, "Save limits", **{"Daily gross": "7500000"})
    expect(page.get_by_text("of $7,500,000")).to_be_visible()
    fund.get_by_role("button", name="Kill switch").click()
    answer(page, "Shut off now", Reason=MARKUP)
    expect(fund).to_contain_text("Shut off")
    fund.get_by_role("button", name="Restore").click()
    answer(page, "Restore access")
    expect(fund).to_contain_text("Has access")
    page.get_by_role("link", name="Suspensions").click()
    expect(page.get_by_role("region", name="Audit trail")).to_contain_text(MARKUP)
    expect(page.locator("main img")).to_have_count(0)


def test_an_operator_busts_a_trade_halts_a_symbol_and_can_open_every_page(venue, user, symbol, open_page):
    trade(user("trader"), user("rival"), symbol)
    page = open_page(f"{venue.http_url}/#tape", "operator", venue.token)
    done = row(page, "Trades", f"{symbol}10,000")
    done.get_by_role("button", name="Bust").click()
    answer(page, "Bust trade", Reason=MARKUP)
    expect(done).to_contain_text(f"Bustedoperator: {MARKUP}")
    done.get_by_role("link", name="WEBDESK1").click()
    expect(page.get_by_role("region", name="Story")).to_contain_text(f"busted by operator: {MARKUP}")

    page.get_by_role("link", name="Market").click()
    row(page, "Symbols", f"^{symbol}icx").get_by_role("button", name="Halt").click()
    answer(page, "Halt trading")
    assert ok(venue.api.get(f"/api/symbols/{symbol}"))["halted"]

    links = page.locator("nav a").all()
    assert len(links) == 11
    for link in links:
        link.click()
        expect(link).to_have_attribute("aria-current", "page")
        expect(page.get_by_text("Loading…")).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollWidth") <= 1366

    page.route("**/api/files", lambda route: route.abort())
    page.evaluate("dispatchEvent(new Event('changed'))")
    expect(page.get_by_text("Out of date: cannot reach the console")).to_be_visible()


def test_the_api_page_describes_each_route(venue, open_page):
    page = open_page(f"{venue.http_url}/docs")
    page.get_by_text("/api/halts").click()
    expect(page.locator("details[open]")).to_contain_text("halted: boolean")
