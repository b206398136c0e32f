import functools
import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.console.people import SECRET, log_in, stranger
from tests.support.tools import require_tool

_QUIET = ["--disable-gpu", "--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture(scope="module")
def user(venue):
    """`user(name)`: an API client that is logged in to the shared venue. `rival-risk` has a token instead."""
    clients = []

    @functools.cache
    def client(name):
        token = {"Authorization": f"Bearer {name}:{SECRET}"}
        clients.append(stranger(venue, headers=token) if name == "rival-risk" else log_in(venue, name))
        return clients[-1]

    yield client
    for each in clients:
        each.close()


@pytest.fixture
def symbol(venue):
    name = venue.add_symbol()
    venue.quote(name, "10.00", "10.02")
    return name


@pytest.fixture(scope="module")
def browser():
    """By module, since Playwright's loop must be gone before any async test runs."""
    path = shutil.which("chromium-browser") or require_tool("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_QUIET)


@pytest.fixture
def open_page(browser):
    """`open_page(url, name, password)`. The test fails on a script error, or a request to any other host."""
    contexts, faults = [], []

    def open_and_log_in(url, name=None, password=SECRET):
        contexts.append(browser.new_context(viewport={"width": 1366, "height": 768}))
        page = contexts[-1].new_page()
        origin = "/".join(url.split("/")[:3])
        page.on("pageerror", faults.append)
        page.on("console", lambda message: "Content Security" in message.text and faults.append(message.text))
        page.on("request", lambda request: request.url.startswith(origin) or faults.append(request.url))
        page.goto(url)
        if name:
            page.get_by_label("Name").fill(name)
            page.get_by_label("Password").fill(password)
            page.keyboard.press("Enter")
            page.wait_for_selector("main")
        return page

    yield open_and_log_in
    for context in contexts:
        context.close()
    assert faults == []
