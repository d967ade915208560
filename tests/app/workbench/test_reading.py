"""What the server reads for the page. These need no browser."""

from pathlib import Path

import pytest

from greekfire.app.workbench.file_kinds import kind_of
from greekfire.app.workbench.pasted import Pasted, read_pasted
from greekfire.core.errors import Refusal
from tests.api.files.chains.support import workbook

EXAMPLES = Path(__file__).parents[3] / "examples"
VALUES = [["0.27", "0.25"], ["0.26", "0.24"]]


@pytest.mark.parametrize(
    ("text", "side", "top", "rows"),
    [
        ("0,27\t0,25\r\n0,26\t0,24\r\n", None, None, VALUES),
        ("0.27, 0.25\n0.26, 0.24", None, None, VALUES),
        ("0.27  0.25\n0.26  0.24", None, None, VALUES),
        ("\t3,500\t3,600\n0.5\t0.27\t0.25\n1\t0.26\t0.24", ["0.5", "1"], ["3500", "3600"], VALUES),
        ("SPX\n\nT\t90%\tATM\n6M\t0.27\t0.25\n1Y\t0.26\t0.24", ["6M", "1Y"], ["90%", "100%"], VALUES),
        ("3500\t3600\n0.27\t0.25\n0.26\t0.24", None, ["3500", "3600"], VALUES),
        ("19-Mar-27\t0.27\t0.25\n18-Jun-27\t0.26\t0.24", ["2027-03-19", "2027-06-18"], None, VALUES),
        ("Strike\t6M\t1Y\n90\t0.27\t0.26\n100\t0.25\t0.24", ["6M", "1Y"], ["90", "100"], VALUES),
        ("\t0.5\t1\n3500\t0.27\t0.26\n3600\t0.25\t0.24", ["0.5", "1"], ["3500", "3600"], VALUES),
        ("\t0.25\t0.26\n0.27\t#N/A\t0.24", None, None, [[None, "0.25", "0.26"], ["0.27", None, "0.24"]]),
        ("0.27\toops\n0.26\t0.24", None, None, [["0.27", "oops"], ["0.26", "0.24"]]),
        ("oops\t0.25\n0.26\t0.24", None, None, [["oops", "0.25"], ["0.26", "0.24"]]),
        ("\tA\tB\nA\t1\t0,5\nB\t0,5\t1", None, None, [["1", "0.5"], ["0.5", "1"]]),
    ],
)
def test_a_pasted_grid_is_parted_from_its_headings(text, side, top, rows):
    cells = read_pasted(Pasted(text=text, shape="grid"))
    assert (cells.row_headings, cells.column_headings, cells.rows) == (side, top, rows)


@pytest.mark.parametrize(("text", "option"), [("3,500\t3,600", "decimal"), ("01/02/2027\t03/04/2027", "dates")])
def test_what_has_two_readings_is_not_guessed(text, option):
    with pytest.raises(Refusal, match="could be") as refused:
        read_pasted(Pasted(text=text, shape="list"))
    assert refused.value.loc == (option,)


@pytest.mark.parametrize(
    ("body", "kind", "is_sure"),
    [
        ((EXAMPLES / "chain.csv").read_bytes(), "chain", True),
        ((EXAMPLES / "positions.csv").read_bytes(), "book", True),
        (workbook(Sheet1=[["Symbol", "Qty", "Bid", "Ask"], ["ACME  270219P00095000", 3, 1, 2]]), "book", True),
        (b"type,option,strike,expiry,spot,volatility\neuropean,call,100,1,100,0.2\n", "book", False),
        (b"expiry,strike,iv\n1,100,0.2\n", "chain", False),
        (b"Date,ACME\n2027-01-04,100\n", None, False),
    ],
    ids=["chain", "export", "export with quotes", "no quantities", "volatilities", "closes"],
)
def test_a_file_is_known_by_its_headings(body, kind, is_sure):
    found = kind_of(body)
    assert (found.kind, found.is_sure) == (kind, is_sure)


@pytest.mark.parametrize(("body", "words"), [(b"\x89PNG\r\n\0", "a picture"), (b" <html>", "web page"), (b"", "empty")])
def test_what_is_no_table_is_refused(body, words):
    with pytest.raises(Refusal, match=words):
        kind_of(body)
