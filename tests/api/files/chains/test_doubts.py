"""What is left out, what is warned of, and what is refused."""

import gzip

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from greekfire.core import limits
from greekfire.core.errors import Refusal
from tests.api.files.chains.support import (
    HEADER,
    LINES,
    PLAIN,
    SENT,
    SPOT,
    assert_is_the_chain,
    by_option,
    by_strike,
    codes,
    read,
    reasons,
    workbook,
)
from tests.api.files.chains.test_vendors import SELF_CONTAINED


def with_column(name, *values):
    """The plain chain, once for each value."""
    rows = PLAIN.splitlines()[1:]
    return f"{HEADER.strip()},{name}\n" + "".join(f"{row},{value}\n" for value in values for row in rows)


def symbols(*roots):
    return "symbol,bid,ask\n" + "".join(by_option(lambda x, o, b, a, r=r: f"{x.occ(o, r)},{b},{a}") for r in roots)


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("2027-03-19,1300,call,#VALUE!,8", "unreadable: '#VALUE!' under 'bid' is not a number"),
        ("2027-03-19,13OO,call,7,8", "unreadable: '13OO' under 'strike'"),
        ("2027-02-30,1300,call,7,8", "unreadable: '2027-02-30' under 'expiry'"),
        (",1300,call,7,8", "unreadable: no column, symbol or title gives the expiry"),
        ("2027-03-19,,call,7,8", "unreadable: it has no strike"),
        ("2027-03-19,-5,call,7,8", "unreadable: strike: send a number from"),
        ("2027-03-19,1300,future,7,8", "unreadable: nothing says whether"),
        ("2027-03-19,1,300,call,7,8", "unreadable: '8' is under no column"),
        ("2027-03-19,1300,call,N/A,-", "no price"),
        ("2027-03-19,1300,call,7,", "no ask"),
        ("2027-03-19,1300,call,NaN,8", "no bid"),
    ],
)
def test_a_bad_row_spoils_only_itself(row, reason):
    chain = read(f"Title\n\n{PLAIN}{row}\n", **SENT)
    assert_is_the_chain(chain)
    ((number, found),) = reasons(chain)
    assert (number, found[: len(reason)]) == (16, reason)


def test_a_zero_bid_does_not_fall_back_on_the_last_price():
    body = with_column("last", 5) + "2027-03-19,1500,call,0,0.05,9\n2027-03-19,1300,call,,,8\n"
    *_, zero, unquoted = read(body, **SENT).request.quotes
    assert (zero.bid, zero.ask, zero.price) == (0, 0.05, None)
    assert (unquoted.bid, unquoted.price) == (None, 8)


@pytest.mark.parametrize(
    ("column", "fresh", "old"), [("lastTradeDate", "2027-01-14 15:00", "2027-01-13"), ("volume", 3, 0)]
)
def test_without_bids_only_todays_last_prices_are_used(column, fresh, old):
    rows = by_option(lambda x, o, b, a: f"{x.expiry},{x.strike},{o},0,0,{b},{old if x == LINES[0] else fresh}")
    chain = read(f"{HEADER.strip()},lastPrice,{column}\n{rows}", **SENT)
    assert [(row, reason[:6]) for row, reason in reasons(chain)] == [(2, "stale:"), (3, "stale:")]
    assert chain.request.quotes[2].price == LINES[1].call_bid
    assert codes(chain) == ["no_bids"]


@pytest.mark.parametrize(
    ("heading", "cell", "volatility", "warns"),
    [
        ("iv", "0.25", 0.25, False),
        ("vol", "25", 0.25, False),
        ("Implied Volatility", "25%", 0.25, False),
        ("IV (%)", "0.9", 0.009, False),
        ("iv", "2", 2, True),
        ("iv", "4", 0.04, True),
    ],
)
def test_volatilities_in_percent_or_fractions(heading, cell, volatility, warns):
    chain = read(f"tenor,strike,{heading}\n3M,100,{cell}\n3M,110,0\n", spot=100)
    assert (chain.request.quotes[0].expiry, chain.request.quotes[0].volatility) == (0.25, pytest.approx(volatility))
    assert reasons(chain) == [(3, "no volatility")]
    assert codes(chain) == ["check_units"] * warns


def test_a_grid_of_volatilities_keeps_its_rates_unless_one_is_sent():
    body = "days,zero_rate,strike,implied_vol\n73,0.03,100,0.2\n365,0.04,100,0.2\n"
    rate = read(body, spot=100).request.market.rate
    assert (rate.times, rate.values) == ((0.2, 1), (0.03, 0.04))
    assert read(body, spot=100, rate="1%").request.market.rate == 0.01


def test_an_fx_grid_gives_delta_quotes():
    chain = read("Tenor,ATM,25D RR,25D BF\nON,7.5,-0.2,0.1\n1y,8,-0.75,0.35\n", spot=1.1, butterfly="market")
    overnight, year = chain.request.delta_quotes
    assert (overnight.expiry, year.expiry) == (1 / 252, 1)
    assert (year.atm, year.rr25, year.bf25) == pytest.approx((0.08, -0.0075, 0.0035))
    assert (chain.request.conventions.butterfly, chain.row_numbers) == ("market", [2, 2, 2, 3, 3, 3])


@pytest.mark.parametrize(
    ("body", "options", "reason"),
    [
        (symbols("SPX", "NDX"), {"name": "SPX"}, "other underlying"),
        (symbols("SPX", "SPX1"), {}, "adjusted contract"),
        (with_column("date", "2027-01-14", "2027-01-15"), {}, "other day"),
    ],
    ids=range(3),
)
def test_one_underlying_and_day_can_be_chosen_from_several(body, options, reason):
    chain = read(body, **SENT, **options)
    assert_is_the_chain(chain)
    assert [(row, found.partition(":")[0]) for row, found in reasons(chain)] == [(n, reason) for n in range(14, 26)]


def test_a_quote_from_an_earlier_day_is_stale():
    chain = read(with_column("timestamp", "2027-01-14T15:00:00") + "2027-03-19,1300,call,7,8,2027-01-08\n", spot=SPOT)
    assert_is_the_chain(chain)
    assert reasons(chain) == [(14, "stale: quoted on 2027-01-08")]


@pytest.mark.parametrize(
    ("body", "options", "warnings"),
    [
        (symbols("AAPL"), SENT, ["exercise_assumed"]),
        (symbols("AAPL"), {**SENT, "exercise": "european"}, []),
        (with_column("note", 1, 2), SENT, ["quotes_repeated"]),
        (
            with_column("spot", SPOT).replace(f"{SPOT}\n", "1208\n", 1),
            {"valuation_date": "2027-01-14"},
            ["spot_varies"],
        ),
        ("ACME 2027-01-14\n" + PLAIN, {"spot": SPOT}, ["valuation_date_assumed"]),
    ],
    ids=range(5),
)
def test_a_guess_is_named(body, options, warnings):
    assert codes(read(body, **options)) == warnings


def test_sheets_are_combined_in_silence_only_if_they_part_one_chain():
    header = ["expiry", "strike", "bid", "ask"]
    calls = [header, *([x.expiry, x.strike, x.call_bid, x.call_ask] for x in LINES)]
    puts = [header, *([x.expiry, x.strike, x.put_bid, x.put_ask] for x in LINES)]
    chain = read(workbook(spx_calls=calls, spx_puts=puts), **SENT)
    assert_is_the_chain(chain)
    assert not codes(chain)
    assert codes(read(workbook(a_calls=calls[:2], b_calls=[header, calls[2]]), **SENT)) == ["sheets_combined"]


def test_a_column_may_give_the_exercise():
    assert read(with_column("exercise_style", "A"), **SENT).request.exercise == "american"


NO_EXPIRY = "strike,option,bid,ask\n100,call,1,2\n"
SWAPPED = "expiry,bid,ask,strike,bid,ask\n" + by_strike(
    lambda x: f"{x.expiry},{x.put_bid},{x.put_ask},{x.strike},{x.call_bid},{x.call_ask}"
)


@pytest.mark.parametrize(
    ("body", "options", "says"),
    [
        (b"", {}, "^the file is empty; send CSV or .xlsx with a header such as"),
        ("name,age\nAda,36\n", {}, "no option chain"),
        (bytes(range(256)) * 4, {}, "no option chain"),
        ("<!DOCTYPE html>\n<p>Access denied", {}, "web page"),
        (PLAIN.replace("\n", ""), {}, "curl --data-binary"),
        ('--x\r\nContent-Disposition: form-data; name="file"\r\n\r\n' + PLAIN, {}, "curl --data-binary"),
        (gzip.compress(PLAIN.encode()), {}, "gzip"),
        ("Date,Open,Close,Volume\n2027-01-14,1,2,3\n", {}, "^row 1: this header has no column of strikes"),
        ("id,type,option,strike,expiry\nA,european,call,100,1\n", {}, "no column of bids and asks"),
        (HEADER, SENT, "no quotes under the header"),
        (PLAIN, {"valuation_date": "2027-01-14"}, "^spot: .*send spot=PRICE in the query string, or --spot"),
        (PLAIN, {"spot": 1}, "^valuation_date: .*or --valuation-date"),
        (NO_EXPIRY, {}, "^expiry: .*--expiry.*--valuation-date.*--spot"),
        (with_column("lastTradeDate", "2027-01-14"), {"spot": SPOT}, "latest trade is on 2027-01-14"),
        (PLAIN, {**SENT, "expiry": "2027-03-19"}, "^expiry: .*the file has several"),
        (NO_EXPIRY, {**SENT, "expiry": "March"}, "^expiry: "),
        (symbols("AAPL", "MSFT"), SENT, "^name: .*several underlyings: 'AAPL', 'MSFT'"),
        (with_column("ticker", "AAPL", "MSFT"), {**SENT, "name": "IBM"}, "several underlyings"),
        (with_column("date", "2027-01-13", "2027-01-14"), {"spot": SPOT}, "^valuation_date: .*quotes of 2 days"),
        (with_column("spot", 1200, 1300), {"valuation_date": "2027-01-14"}, "^spot: .*from 1200 to 1300"),
        (PLAIN, {**SENT, "spot": 12}, "^spot: the strikes run from 1150 to 1250"),
        (SWAPPED, SENT, "put the calls on the left"),
        (PLAIN.replace("option", "x"), SENT, "^option: nothing says which"),
        (HEADER + "03/04/2027,1200,call,1,2\n", SENT, "^row 2, column expiry: .*could be 2027-04-03 or 2027-03-04"),
        ("As of 01/02/2027\n" + PLAIN, {"spot": SPOT}, "^row 1: .*could be 2027-02-01 or 2027-01-02"),
        ("expiry;strike;option;price\n1;1.200;call;5\n", SENT, "^row 2, column strike: .*could be 1.200 or 1200"),
        (HEADER + "30,1200,call,1,2\n", SENT, "30 could be days or years"),
        (PLAIN, {**SENT, "spott": 1}, "did you mean 'spot'"),
        (PLAIN, {**SENT, "rate": "4"}, "^rate: .*fraction"),
        (PLAIN, {**SENT, "valuation_date": "14/01/2027"}, "^valuation_date: .*YYYY-MM-DD"),
        (PLAIN, {**SENT, "model": "sabr"}, "^model: "),
        (PLAIN + '2027-03-19,1,call,"1,2\n' + PLAIN, SENT, "^row 14: .*quotes"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_refusal_says_what_is_missing_and_how_to_send_it(body, options, says):
    with pytest.raises(Refusal, match=says):
        read(body, **options)


def test_a_long_history_is_refused_before_its_rows_are_read():
    with pytest.raises(Refusal, match=r"^the file has 120,012 rows, over the limit of 100,000 quotes"):
        read(PLAIN + "2027-03-19,1300,call,7,8\n" * 120_000, **SENT)


def test_reading_stops_at_the_limit_on_quotes(monkeypatch):
    monkeypatch.setattr(limits, "MAX_QUOTES", 10)
    with pytest.raises(Refusal, match=r"^row 12: .*limit of 10 quotes"):
        read(PLAIN, **SENT)


_PIECES = st.binary(max_size=3) | st.sampled_from(
    [b'"', b",", b";", b"\n", b"/", b"%", b"-", b"e999", b"Jan", b"99999", b"0", b":", b"(9999d)", "٣".encode()]
)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(list(SELF_CONTAINED.values())),
    st.lists(st.tuples(st.integers(0, 500), st.integers(0, 6), _PIECES), max_size=4),
)
def test_a_damaged_file_gives_traceable_quotes_or_a_refusal(text, edits):
    body = bytearray(text.encode())
    for start, length, piece in edits:
        body[start : start + length] = piece
    try:
        chain = read(bytes(body))
    except Refusal as refusal:
        assert refusal.msg
    else:
        assert len(chain.row_numbers) == len(chain.request.quotes) > 0
