"""A running venue's symbols, through its HTTP API."""

from typing import Any

import httpx

from firmup_domain.config.market import ListedSymbol
from firmup_domain.errors import UserError


def list_symbols(api: httpx.Client) -> list[dict[str, Any]]:
    symbols: list[dict[str, Any]] = _call(api, "GET", "/api/symbols").json()
    return sorted(symbols, key=lambda each: each["symbol"])


def define_symbol(api: httpx.Client, listed: ListedSymbol) -> None:
    terms = listed.model_dump(mode="json", exclude={"symbol"}, exclude_unset=True)
    _call(api, "PUT", f"/api/symbols/{listed.symbol}", terms)


def _call(api: httpx.Client, method: str, path: str, body: Any = None) -> httpx.Response:
    try:
        response = api.request(method, path, json=body)
    except httpx.HTTPError as error:
        raise UserError(f"cannot reach the venue at {api.base_url}: {error or type(error).__name__}") from None
    if not response.is_success:
        raise UserError(f"the venue answered {method} {path} with {response.status_code}: {response.text[:300]}")
    return response
