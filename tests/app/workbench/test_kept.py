"""Markets, chains and books that the browser keeps."""

import json
import math

import pytest
from playwright.sync_api import expect

from tests.api.analysis.support import black_scholes
from tests.app.workbench.driver import SMALL, Workbench, estimate, number
from tests.app.workbench.test_chain import CHAIN
from tests.support import MARKET, assert_near

CALLS = b"name,quantity,type,option,strike,expiry\nA,10,european,call,100,2028-01-05\n"
ONE_EXPIRY = "\n".join(CHAIN.splitlines()[:14]).encode()


def saved(name, day, **fields):
    return json.dumps({**MARKET, "name": name, "valuation_date": f"2027-01-0{day}", **fields}).encode()


def roles(bench):
    items = bench.field("Markets").locator("li")
    script = "all => all.map(li => [li.querySelector('strong').textContent, li.querySelector('select').value])"
    return dict(items.evaluate_all(script))


def test_no_market_is_overwritten_and_an_earlier_one_explains_the_change(bench):
    bench.open("book").drop(calls_csv=CALLS, old_json=saved("A", 4, spot=98), new_json=saved("A", 5, spot=99))
    expect(bench.remarks).to_contain_text("show their change since A, 4 Jan 2027")
    bench.drop(newer_json=saved("A", 5))
    expect(bench.remarks).to_contain_text("in place of A, 5 Jan 2027, which is still kept")
    assert roles(bench) == {"A, 4 Jan 2027": "earlier", "A, 5 Jan 2027": "unused", "A, 5 Jan 2027 (2)": "today"}
    then, aged, now = (
        10 * black_scholes(spot, expiry=days / 365)["price"] for spot, days in ((98, 366), (98, 365), (100, 365))
    )
    parts = {name: number(cell) for name, (cell,) in bench.rows("Since the earlier day").items()}
    assert [parts[name] for name in ("Time and cash", "Spot", "Volatility", "Total")] == pytest.approx(
        [aged - then, now - aged, 0, now - then], abs=0.006
    )

    bench.drop(calls_csv=CALLS + b"B,1,european,call,100,1\n", other_json=saved("B", 5))
    expect(bench.remarks).to_contain_text("this one is calls.csv (2)")
    expect(bench.view).to_contain_text("there is no market for B")
    expect(bench.view).to_contain_text("2 of 2 trades")


def test_a_new_tab_and_a_reload_have_every_chain_market_and_book(bench):
    bench.open().drop(one_csv=ONE_EXPIRY, two_csv=ONE_EXPIRY.replace(b"01-04", b"01-05"))
    expect(bench.remarks).to_contain_text("It had no name, so a book's rows find it as one")
    bench.drop(calls_csv=CALLS.replace(b"A,", b"two,"))
    expect(bench.remarks).to_contain_text("calls.csv holds positions")
    value = bench.tile("Value")

    with bench.page.expect_popup() as opened:
        bench.page.evaluate("open(location.href)")
    other = Workbench(opened.value)
    try:
        expect(other.status).to_contain_text("Restored")
        other.run()
        assert other.tile("Value") == value
        other.field("Use of two, 5 Jan 2027").select_option(label="Not used")
        expect(bench.status).to_have_text("Changed. Press Run.")
        expect(bench.view.get_by_text("1 of 1 trades", exact=True)).to_be_hidden()
    finally:
        other.page.close()

    bench.page.reload()
    expect(bench.status).to_contain_text("Restored")
    assert roles(bench) == {"one, 4 Jan 2027": "today", "two, 5 Jan 2027": "unused"}
    bench.press("Chain", "tab")
    bench.press("one.csv")
    expect(bench.view.get_by_role("heading").first).to_contain_text("4 Jan 2027")
    assert sum("/v1/calibrate" in url for url in bench.requested) == 2


def test_two_markets_are_joined_for_a_worst_of_and_each_keeps_its_forward(bench):
    forward = {"type": "forward", "strike": 90, "expiry": 1}
    still = {"volatility": 0.0001, "dividend_yield": 0}
    bench.open(contract=forward, greeks=[], simulation=SMALL)
    markets = {"a": saved("A", 5, **still), "b": saved("B", 5, spot=40, rate=0.01, **still), "c": saved("C", 4)}
    bench.drop(None, **{f"{name}_json": market for name, market in markets.items()})
    for name in ("A, 5 Jan 2027", "B, 5 Jan 2027", "C, 4 Jan 2027"):
        bench.field(name).check()
    for complaint in ("of different days", "No chain gives their correlation"):
        bench.press("Join for a worst-of")
        expect(bench.page.get_by_text(complaint)).to_be_visible()
        bench.field("C, 4 Jan 2027").uncheck()
    bench.field("Their correlation").fill("50%")
    bench.press("Join for a worst-of")
    bench.wait()
    price = estimate(bench.view.locator(".headline").text_content())
    assert_near(price, math.exp(-0.05) * (math.exp(0.01) - 0.9), max_error=1e-4, tolerance=1e-6)


def test_files_that_cannot_be_kept_or_read_are_spoken_of_and_the_book_is_still_priced(bench):
    bench.open("book").page.evaluate("""() => {
        IDBObjectStore.prototype.put = () => { throw new DOMException("", "QuotaExceededError"); };
    }""")
    bench.drop(calls_csv=CALLS, a_json=saved("A", 5))
    expect(bench.page.get_by_text("cannot keep markets, chains and books, since its storage is full")).to_be_visible()
    bench.drop(terms_pdf=b"%PDF-1.7\n1,2", broken_json=b"{", other_json=b"{}", a_json=saved("A", 5))
    for words in ("terms.pdf was not taken: it is a PDF", "it is not valid JSON", "neither a market nor a book"):
        expect(bench.page.get_by_role("alert")).to_contain_text(words)
    assert bench.tile("Value").strip() == f"{10 * black_scholes()['price']:.2f}"
    bench.drop(chain_csv=ONE_EXPIRY)
    expect(bench.remarks).to_contain_text("chain.csv is an option chain")
    expect(bench.view).to_contain_text("Quotes used")
