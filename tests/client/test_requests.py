from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

from firmup_client.events import CancelReject, Invitation, MassCancelReport, News, Reject, to_event
from firmup_client.requests import Requests
from firmup_fix.codec import parse
from firmup_fix.dictionary import BEGIN_STRINGS, venue_dictionary
from tests.fix.wire import NOW, SECOND, frame

REPORT = "37=O|17=E|11=c1|39=0|55=RY|54=2|38=5000.0|151=0|14=0|6=0|"


@pytest.fixture
def requests():
    return Requests("c", trader="T1")


def sent(request):
    """The request's fields, once both of the venue's dictionaries have passed it."""
    for fix in BEGIN_STRINGS:
        message = parse(frame(request.msg_type, 2, request.body, fix=fix))
        assert venue_dictionary(fix).validate(message) is None
    return {tag: value for tag, value in message.pairs()[7:-1] if tag not in (21, 60)}


def event(msg_type, body, fix="FIX.4.4"):
    message = parse(frame(msg_type, 2, body, fix=fix))
    assert venue_dictionary(fix).validate(message) is None
    return to_event(message)


@pytest.mark.parametrize(
    ("options", "tags"),
    [
        ({"limit": None, "tif": None, "match": None}, {}),
        ({"limit": Decimal("1E+2")}, {40: "2", 44: "100"}),
        ({"peg": "far", "offset": "-0.005", "limit": "9.5"}, {40: "P", 18: "P", 211: "-0.005", 44: "9.5"}),
        ({"tif": "ioc", "min_qty": 200}, {59: "3", 110: "200"}),
        ({"expire": 10}, {59: "6", 126: "20260921-14:13:30.000"}),
        ({"expire": datetime.fromisoformat("2026-09-21T15:00-04:00")}, {59: "6", 126: "20260921-19:00:00.000"}),
        ({"expire": date(2026, 10, 1), "cross": "BLX"}, {59: "6", 432: "20261001", 100: "BLX"}),
        ({"cross": "VWAP", "all_or_none": True}, {100: "VWAP", 18: "G"}),
        ({"match": True, "sweep": True, "anonymous": False}, {7098: "B", 7101: "Y", 6761: "N"}),
        ({"match": False, "trader": "T2", "broker": "007"}, {7098: "N", 6751: "T2", 6774: "007"}),
        ({"tags": {6763: "IA", 59: "1", 97: "Y"}}, {6763: "IA", 59: "1", 97: "Y"}),
    ],
)
def test_order_options(requests, options, tags):
    plain = {11: "c1", 55: "RY", 54: "1", 38: "500", 40: "1", 59: "0", 6751: "T1"}
    assert sent(requests.firm("RY", "buy", 500, now_ns=NOW, **options)) == plain | tags


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"limit": 50.1}, "limit must be a Decimal"),
        ({"limit": Decimal("NaN")}, "limit must be a Decimal"),
        ({"peg": "top"}, "peg must be one of mid, near, far"),
        ({"expire": datetime(2026, 1, 1)}, "time zone"),
        ({"expire": 5, "tif": "ioc"}, "IOC"),
        ({"match": "no"}, "match must be True or False"),
        ({"trader": "a\x0138=9"}, "contains SOH"),
        ({"trader": "\u20ac"}, "latin-1"),
        ({"tags": {34: "1"}}, "tag 34 cannot be set"),
        ({"limt": "50"}, "unknown order option: limt"),
    ],
)
def test_bad_options_name_the_cause(requests, options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        requests.firm("RY", "buy", 500, now_ns=NOW, **options)


def test_a_replace_keeps_what_it_does_not_name(requests):
    first = sent(requests.conditional("RY", "short", 500, now_ns=NOW, limit="10", expire=60, min_qty=200))
    second = sent(requests.replace("c1", 300, now_ns=NOW + SECOND))
    assert second == first | {11: "c2", 41: "c1", 38: "300"}
    third = sent(requests.replace("c2", now_ns=NOW, limit=None))
    assert (third[38], third[40], third[7099], 44 in third) == ("300", "1", "Y", False)
    assert sent(requests.cancel("c3", now_ns=NOW)) == {11: "c4", 41: "c3", 55: "RY", 54: "5"}


def test_a_forgotten_order_is_never_replaced_by_guesswork():
    requests = Requests("c", max_orders=1)
    for _ in range(2):
        requests.firm("RY", "buy", 500, now_ns=NOW, limit="10")
    with pytest.raises(ValueError, match="needs qty and limit"):
        requests.replace("c1", 300, now_ns=NOW)
    assert sent(requests.replace("c1", 300, now_ns=NOW, limit="9"))[44] == "9"


def test_answers_to_an_invitation(requests):
    requests.conditional("RY", "sell", 5000, now_ns=NOW, conditional_class="manual", limit="10", tif="ioc", trader="T2")
    invitation = event("8", REPORT + "150=4|7099=M|7100=I|126=20260921-14:13:50.250|")
    deadline = datetime(2026, 9, 21, 14, 13, 50, 250000, UTC)
    assert invitation == Invitation("I", "c1", "O", "E", "RY", "sell", 5000, None, True, deadline, tags={})
    terms = {7100: "I", 55: "RY", 54: "2", 38: "5000", 40: "2", 44: "10", 59: "0", 6751: "T2"}
    assert sent(requests.firm_up(invitation, now_ns=NOW)) == terms | {11: "c2"}
    as_algo = requests.firm_up(invitation, 100, now_ns=NOW, as_algo=True, limit="11")
    assert sent(as_algo) == terms | {11: "c3", 38: "100", 44: "11", 7099: "A"}
    assert 7100 not in sent(requests.replace("c2", 400, now_ns=NOW))
    decline = {37: "O", 17: "E", 127: "Z", 55: "RY", 54: "2", 38: "5000", 7100: "I", 7102: "100"}
    assert sent(requests.decline(invitation, traded_elsewhere=100)) == decline


def test_status_and_mass_cancel(requests):
    assert sent(requests.status("x")) == {11: "x"}
    assert sent(requests.mass_cancel(now_ns=NOW)) == {11: "c1", 530: "7"}
    assert sent(requests.mass_cancel("RY", "buy", now_ns=NOW)) == {11: "c2", 530: "1", 55: "RY", 54: "1"}


@pytest.mark.parametrize(
    ("kind", "in_42", "in_44"),
    [
        ("accepted", "20=0|150=0|", "150=0|"),
        ("rejected", "20=0|150=8|", "150=8|"),
        ("fill", "20=0|150=1|", "150=F|"),
        ("expired", "20=0|150=C|", "150=C|"),
        ("replaced", "20=0|150=5|", "150=5|"),
        ("corrected", "20=2|150=2|", "150=G|"),
        ("busted", "20=1|150=2|", "150=H|"),
        ("status", "20=3|150=4|7099=A|7100=I|", "150=I|7099=A|7100=I|"),
        ("cancelled", "20=0|150=4|7100=I|", "150=4|7099=A|7100=I|41=c0|"),
    ],
)
def test_reports_read_alike_in_both_versions(kind, in_42, in_44):
    assert event("8", REPORT + in_42, "FIX.4.2").kind == event("8", REPORT + in_44).kind == kind


def test_other_events():
    assert event("9", "37=O|11=b|41=a|39=2|434=2|58=late|") == CancelReject("b", "a", "replace", "late", tags={})
    assert event("B", "148=h|33=2|58=a|58=b|") == News("h", ("a", "b"), tags={})
    assert event("j", "45=3|372=D|379=a|380=0|58=no|") == Reject(3, "D", "a", "no", tags={})
    assert event("r", "11=m|37=O|530=7|531=7|533=2|") == MassCancelReport("m", True, 2, "", tags={})
