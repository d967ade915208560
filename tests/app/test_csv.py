import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from greekfire.api.book.book import read_book
from greekfire.api.book.request import BadTrade
from greekfire.app import examples
from greekfire.core.errors import Refusal
from tests.app.servers import fault

HEADER = "id,quantity,type,option,strike,expiry,spot,volatility,valuation_date"
BOOK = f"{HEADER}\nZürich,-1500,european,call,1234.5,2028-02-01,1200,0.255,2027-01-14\n"
SEMICOLONS = HEADER.replace(",", ";")


def trades(body, **options):
    return read_book(body.encode() if isinstance(body, str) else body, options).request.trades


@pytest.mark.parametrize(
    "saved",
    [
        *(BOOK.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")),
        BOOK.replace("\n", "\r\n"),
        BOOK.replace("\n", "\r"),
        BOOK.replace(",", "\t"),
        BOOK.replace(",", " , "),
        BOOK.replace("\n", ",,\n"),
        BOOK + "-,-,N/A\nAll figures are indicative\n",
        BOOK.replace(HEADER, HEADER + ",Remarks").replace("-14", "-14,checked"),
        f"```csv\n{BOOK}```\n",
        BOOK.replace("id,quantity", "Trade ID,Qty").replace("expiry,spot,volatility", "Maturity,Spot,Vol"),
        "sep=,\n" + BOOK,
        "Desk 7; spot, type and strike as of today\n\n" + BOOK.replace("\n", "\n,,,\n\n"),
        BOOK.replace(HEADER, HEADER.title().replace("_", " ")).replace("european,call", "European,CALL"),
        f"{SEMICOLONS}\nZürich;-1.500;european;call;1.234,5;01.02.2028;1\xa0200;25,5 %;14.01.2027",
        f'{HEADER}\nZürich,"(1,500)",european,call,"$1,234.50",2/1/2028,"1,200",25.5%,1/14/2027',
        f"{HEADER}\nZürich,\u22121500,european,call,1'234.5,01/02/28,1.2E+03,.255,14/01/27",
        f'{HEADER}\nZürich,-1500,european,call,1234.5,1-Feb-28,1200,0.255,"January 14, 2027"',
        f"{HEADER}\nZürich,-1500,european,call,1234.5,46784,1200,0.255,2027/1/14 00:00:00",
    ],
)
def test_a_book_reads_the_same_however_it_was_saved(saved):
    (expected,) = trades(BOOK)
    assert (expected.quantity, expected.contract.strike, expected.contract.expiry) == (-1500, 1234.5, 383 / 365)
    assert trades(saved) == (expected,)


@pytest.mark.parametrize(("name", "encoding"), [("Сбербанк опцион", "cp1251"), ("日経平均オプション", "cp932")])
def test_a_legacy_encoding_is_guessed_with_a_warning_or_named(name, encoding):
    body = BOOK.replace("Zürich", name).encode(encoding)
    guessed, named = read_book(body, {}), read_book(body, {"encoding": encoding})
    assert guessed.request.trades[0].id == named.request.trades[0].id == name
    assert ([notice.code for notice in guessed.notices], named.notices) == (["encoding_guessed"], [])


def test_a_stray_byte_spoils_only_its_own_cell():
    book = read_book((BOOK + BOOK.splitlines()[1]).encode() + b"\nx\xe9,1,european,call,1,1,1,0.2,", {})
    assert [trade.id for trade in book.request.trades] == ["Zürich", "Zürich", "x\ufffd"]
    assert [notice.code for notice in book.notices] == ["encoding_guessed"]


def test_a_total_row_is_skipped_with_a_warning_but_a_trade_may_be_called_total():
    book = read_book((BOOK.replace("Zürich", "Total") + "Total,-1500,,,1234.5,,1200,,\n").encode(), {})
    assert [trade.id for trade in book.request.trades] == ["Total"]
    assert [notice.message for notice in book.notices] == ["row 3 is a total and was skipped"]


def test_a_blank_quantity_is_not_taken_for_one():
    assert trades(BOOK.replace("-1500", ""))[0].error[0]["loc"] == ["quantity"]
    assert trades(BOOK.replace("-1500,", "").replace("quantity,", ""))[0].quantity == 1


def test_an_ambiguous_number_is_refused_until_an_option_settles_it():
    body = f"Title\n{SEMICOLONS}\na;1.500;european;call;100;1;100;20%;"
    with pytest.raises(Refusal, match=r"row 3, column quantity: '1.500' could be 1.500 or 1500"):
        trades(body)
    assert [trades(body, decimal=mark)[0].quantity for mark in ("point", "comma")] == [1.5, 1500]


def test_an_ambiguous_date_is_refused_until_an_option_settles_it():
    body = BOOK.replace("2028-02-01", "01/02/2028")
    with pytest.raises(Refusal, match=r"row 2, column expiry: .* could be 2028-02-01 or 2028-01-02"):
        trades(body)
    assert [trades(body, dates=order)[0].contract.expiry * 365 for order in ("dmy", "mdy")] == pytest.approx([383, 353])


@pytest.mark.parametrize("cell", ["Feb 2028", "2028-02-01 25:30", "31/02/2028", "#N/A", "1,23,4"])
def test_a_cell_that_is_not_understood_is_never_guessed(cell):
    (trade,) = trades(BOOK.replace("2028-02-01", f'"{cell}"'))
    assert trade.error[0]["loc"] == ["contract", "expiry"]


def test_other_columns_are_skipped_only_when_named():
    body = BOOK.replace(HEADER, HEADER + ",Desk Notes").replace("-14", "-14,hedge")
    with pytest.raises(Refusal, match="option ignore"):
        trades(body)
    assert trades(body, ignore="desk notes") == trades(BOOK)


def test_schedules_in_cells():
    rows = "".join(f'asian,call,1,100,0.2,"{cell}"\n' for cell in ("12", "Continuous", "[0.5, 1]", "[0.5; 1]"))
    found = [trade.contract.fixings for trade in trades("type,option,expiry,spot,volatility,fixings\n" + rows)]
    assert (found[0].count, *found[1:]) == (12, "continuous", (0.5, 1), (0.5, 1))


@pytest.mark.parametrize(
    ("body", "advice"),
    [
        (BOOK.replace("volatility", "volatilty"), "row 1, column volatilty: .* did you mean 'volatility'"),
        (BOOK.replace("quantity", "spot"), "twice"),
        (BOOK.replace("quantity", "cost_of_carry"), "not a known column"),
        (HEADER, "no trades"),
        ("1,2,3", "no header"),
        (b"\xd0\xcf\x11\xe0", "save it as CSV"),
        (BOOK + '"a,1\n' + BOOK, "row 3: .*quote"),
        (BOOK + "a,1\n" * 10_000, "at most 10,000"),
        (BOOK + "\n" * 2**20, "1,048,576 lines"),
        ("type,fixings\n" + f"asian,[{'1 ' * 50_000}]\n" * 5, "row 6: .*200,000 items"),
    ],
    ids=range(10),
)
def test_faults_of_the_whole_file(body, advice):
    with pytest.raises(Refusal, match=advice):
        trades(body)


def test_faults_of_a_trade_name_its_row_and_column(client):
    body = "Title\n" + BOOK + "\nb,1,european,call,100,1,100,20,\nc,1,european,call,1,000,1,100,0.2,2027-01-14\n"
    answer = client.post("/v1/portfolio?paths=4096", content=body).json()
    assert [trade.get("error", [{}])[0].get("loc") for trade in answer["trades"]] == [
        None,
        ["row", 5, "volatility"],
        ["row", 6],
    ]
    assert "'greeks'" in fault(client.post("/v1/portfolio?greek=delta", content=body), 422)["msg"]


def test_csv_out_has_the_figures_of_json_and_keeps_formulas_as_text(client):
    url, body = "/v1/portfolio?greeks=delta,rho&paths=4096", examples.BOOK.replace("\nA,", "\n=1+1,")
    answer = client.post(url, content=body).json()
    reply = client.post(url, content=body, headers={"Accept": "text/csv"})
    first, second, total, by_name = csv.DictReader(io.StringIO(reply.text))
    assert reply.headers["content-type"].startswith("text/csv")
    assert (answer["trades"][0]["id"], first["id"], second["quantity"]) == ("=1+1", "'=1+1", "-5.0")
    assert float(first["delta"]) == answer["trades"][0]["result"]["greeks"]["delta"]["value"]
    assert float(total["price_std_error"]) == answer["total"]["price"]["std_error"]
    assert (by_name["underlying"], float(by_name["delta"])) == (
        "ACME",
        answer["total"]["greeks"]["delta.ACME"]["value"],
    )


_PIECES = st.binary(max_size=4) | st.sampled_from([b'"', b",", b";", b"\n", b"\0", b"/", b"%", b"[", b"e999", b"Jan"])


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.integers(0, len(BOOK)), st.integers(0, 6), _PIECES), max_size=4))
def test_a_damaged_file_gives_trades_or_a_refusal(edits):
    body = bytearray(BOOK.encode())
    for start, length, piece in edits:
        body[start : start + length] = piece
    try:
        found = trades(bytes(body))
    except Refusal as refusal:
        assert refusal.msg
    else:
        assert all(trade.error if isinstance(trade, BadTrade) else trade.market.spot > 0 for trade in found)


def test_a_name_in_brackets_is_no_list():
    book = read_book(b"type,option,strike,expiry\neuropean,call,100,1", {"name": "[A]", "spot": "1", "volatility": "1"})
    assert book.request.trades[0].market.name == "[A]"
