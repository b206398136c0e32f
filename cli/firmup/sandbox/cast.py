"""Who and what is in the sandbox. The tickers are real; their prices and everything else are made up."""

from datetime import date
from typing import Any, NamedTuple

import tomli_w

from firmup_domain.config import Address

PASSWORD_FILE = "sandbox-password"
HUMAN_WINDOW_S = 30


class Temperament(NamedTuple):
    name: str
    comp_id: str
    broker: str
    answers_after: float | None  # as a share of the time allowed; None never answers


PROMPT = Temperament("prompt", "ROBOT-PROMPT", "901", 0)
SLOW = Temperament("slow", "ROBOT-SLOW", "902", 0.6)
FALLS_DOWN = Temperament("falls down", "ROBOT-FALLS", "903", None)
RESIDENTS = (PROMPT, SLOW, FALLS_DOWN)
VISITOR = Temperament("visitor", "ROBOT-VISITOR", "904", 0)

# For each rulebook, the symbol and previous close of each resident in turn. Alone in a symbol, a robot is predictable.
SYMBOLS = {
    "icx": {"RY": "150.25", "TD": "82.40", "BNS": "70.10"},
    "icx-2020": {"ENB": "55.30", "SU": "52.75", "TRP": "61.20"},
    "matchnow": {"CNR": "148.60", "CP": "108.20", "WCN": "236.45"},
    "tsx": {"BCE": "44.15", "MFC": "38.90", "SLF": "77.65"},
}
ENGINES = {"ENGINE1": "102", "ENGINE2": "103"}
LOGINS: dict[str, tuple[dict[str, str], str]] = {
    "trader": ({"role": "trader", "session": "DESK1"}, "sends conditionals for broker 101"),
    "fund": ({"role": "trader", "session": "FUND1"}, "a sponsored user, in matchnow symbols; picks its sponsor"),
    "subscriber": ({"role": "subscriber", "broker": "101"}, "broker 101's limits, kill switch and reports"),
    "compliance": ({"role": "compliance"}, "rates, suspensions and reviews"),
    "operator": ({"role": "operator"}, "all of the venue"),
}


def symbols_of(resident: Temperament) -> list[str]:
    return [list(symbols)[RESIDENTS.index(resident)] for symbols in SYMBOLS.values()]


def configuration(listen: dict[str, Address], today: date) -> str:
    sponsors = ["101", "102"]
    fund_limits = {"sponsored_user": "MAPLEFUND", "max_order_shares": 100_000, "daily_gross_value": "50000000"}
    settings: dict[str, Any] = {
        "venue": {"hours": "always"},
        "listen": {name: str(address) for name, address in listen.items()},
        # The filing's half second is for machines.
        "rulebooks": {"tsx": {"manual_window_s": HUMAN_WINDOW_S}},
        "symbols": [
            {"symbol": symbol, "previous_close": close, "rulebook": rulebook}
            for rulebook, closes in SYMBOLS.items()
            for symbol, close in closes.items()
        ],
        "sessions": [
            {"comp_id": "DESK1", "broker": "101"},
            {"comp_id": "FUND1", "sponsored_user": "MAPLEFUND", "sponsors": sponsors},
            *({"comp_id": name, "broker": broker, "default_trader": "SANDBOX"} for name, broker in ENGINES.items()),
            *({"comp_id": robot.comp_id, "broker": robot.broker} for robot in (*RESIDENTS, VISITOR)),
        ],
        "compliance": {
            "limits": [
                {"broker": "101", "price_band_percent": "10", "daily_gross_value": "250000000"},
                *({"broker": sponsor, **fund_limits} for sponsor in sponsors),
            ],
            "sponsorships": [{"broker": each, "sponsored_user": "MAPLEFUND", "signed": today} for each in sponsors],
        },
        "console": {
            "users": [{"name": name, **user, "password_file": PASSWORD_FILE} for name, (user, _) in LOGINS.items()]
        },
    }
    return tomli_w.dumps(settings)
