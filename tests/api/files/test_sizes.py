"""A file is read in time and memory that follow what it holds, and its reading can be stopped."""

import pytest

from greekfire.api.files.positions import tables
from greekfire.api.files.positions.headings import Headings
from greekfire.core import limits
from greekfire.core.errors import Cancelled, Refusal
from tests.api.book.support import SPX, read
from tests.api.files.chains import support as chains
from tests.checkpoints import counting_checkpoints

HEADER = "name,type,option,strike,expiry"
ROW = "SPX,asian,call,6600,1"
FIXINGS = str([n / 1000 for n in range(1, 1001)])


def test_an_option_counts_once_for_each_row_that_it_fills(monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_VALUES", 5500)
    assert len(read("\n".join([HEADER, *[ROW] * 5]), fixings=FIXINGS).request.trades) == 5
    with pytest.raises(Refusal, match="row 7: with the lists that its options and markets give each row"):
        read("\n".join([HEADER, *[ROW] * 50]), fixings=FIXINGS)


def test_an_option_counts_once_for_each_market_that_it_fills(monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_VALUES", 5500)
    markets = [{**SPX, "name": f"M{n}"} for n in range(6)]
    with pytest.raises(Refusal, match="markets: with the lists"):
        read(f"{HEADER}\n{ROW}", markets, calendar=f"[{' 2027-01-01' * 1000}]")


def test_a_market_is_read_once_for_each_date_that_the_rows_give_it():
    market = {**SPX, "volatility": {"type": "term_structure", "times": ["2027-03-13"], "values": [0.2]}}
    rows = [f"{ROW},{date}" for date in ("2026-03-16", "2026-03-17", "2026-03-16", "2028-01-03")]
    *trades, late = read("\n".join([f"{HEADER},valuation_date", *rows]), [market], fixings="12").request.trades
    first, second, third = (trade.market.volatility for trade in trades)
    assert (first.times, second.times) == ((362 / 365,), (361 / 365,))
    assert third is first
    assert late.error[0]["loc"] == ["market", "volatility", "times", 0]


def test_a_line_or_an_option_may_not_be_endless():
    with pytest.raises(Refusal, match="line 3 has over 1,048,576 characters; shorten or delete it"):
        read(f"{HEADER}\n{ROW}\n{' ' * (1 << 20)},")
    with pytest.raises(Refusal, match="fixings: send at most 1,048,576 characters"):
        read(f"{HEADER}\n{ROW}", fixings=f"[{' 1' * (1 << 19)}]")


@pytest.mark.parametrize("before", [-10, 0, 10])
def test_a_statement_is_found_across_the_stretches_that_are_searched(before):
    text = "x" * (tables._SEARCHED_AT_ONCE + before) + "\nOpen Positions,Header,Symbol,Quantity\n"
    found = tables.table_in_text(text, Headings(None, None))
    assert [record.cells for record in found.table.records] == [["", "Symbol", "Quantity"]]


@pytest.mark.parametrize(
    "reading",
    [
        lambda: read(f"{HEADER}\n{ROW}" + "\n" * 3000, fixings="12"),
        lambda: chains.read(chains.PLAIN + ("x," * 250 + "\n") * 12, **chains.SENT),
    ],
    ids=["blank lines", "a chain's titles"],
)
def test_reading_can_be_stopped_in_what_holds_no_position(reading):
    with counting_checkpoints(stop_at=3000), pytest.raises(Cancelled):
        reading()
