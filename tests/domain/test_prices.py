import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firmup_domain.prices import MAX_PRICE, board_lot, format_price, parse_amount, parse_price, tick_size
from firmup_domain.rulebook import RULEBOOKS


@settings(derandomize=True)
@given(st.integers(-MAX_PRICE, MAX_PRICE))
def test_an_amount_survives_being_written(amount):
    assert parse_amount(format_price(amount)) == amount


@pytest.mark.parametrize("text", ["", ".", "1e3", "NaN", "1,000", "10.00001", "0", "-1", "\u0661\u0660", "1 0"])
def test_what_is_not_a_price(text):
    with pytest.raises(ValueError, match=r"not a|four decimals"):
        parse_price(text)


@pytest.mark.parametrize(
    ("close", "lot", "tick"),
    [
        ("1", 100, 100),
        ("0.995", 500, 100),
        ("0.50", 500, 100),
        ("0.495", 500, 50),
        ("0.10", 500, 50),
        ("0.095", 1000, 50),
    ],
)
def test_lots_and_ticks_at_their_edges(close, lot, tick):
    assert (board_lot(parse_price(close)), tick_size(parse_price(close))) == (lot, tick)


@pytest.mark.parametrize(
    ("rulebook", "qty", "lowest"),
    [
        ("icx", 6000, "5"),
        ("tsx", 6000, "5.0001"),
        ("icx", 5000, "20"),
        ("tsx", 5000, "20.0001"),
        ("tsx", 5100, "5.8824"),
    ],
)
def test_the_lowest_price_at_which_an_order_is_a_block(rulebook, qty, lowest):
    assert RULEBOOKS[rulebook].block_price(qty, 100) == parse_price(lowest)
