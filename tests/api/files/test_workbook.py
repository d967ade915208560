import datetime
import io
import zipfile

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from greekfire.api.book.book import read_book
from greekfire.api.files.cells import Locale
from greekfire.api.files.table import MOST_COLUMNS
from greekfire.api.files.workbook import read_workbook
from greekfire.core import limits
from greekfire.core.errors import Cancelled, Refusal
from tests.api.files.chains.support import HEADER, LINES, SENT, assert_is_the_chain, read, workbook
from tests.checkpoints import counting_checkpoints


def edited(edit):
    book = openpyxl.load_workbook(io.BytesIO(workbook(a=[[1]], b=[[2]])))
    edit(book)
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


def zipped(name, content):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return saved.getvalue()


def handmade(rows, texts="", before="", sheets=1, method=zipfile.ZIP_DEFLATED):
    """A workbook with no more than the parts that are read, in the prefixes and paths that some writers use."""
    listed = '<x:sheet name="S" r:id="1"/>' * sheets
    relation = '<Relationship Id="1" Type="http://purl.oclc.org/ooxml/worksheet" Target="/xl/Sheet.xml"/>'
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w", method) as archive:
        archive.writestr("xl/workbook.xml", f'<x:workbook xmlns:x="x" xmlns:r="r">{listed}</x:workbook>')
        archive.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{relation}</Relationships>")
        archive.writestr("xl/sharedStrings.xml", f"<sst>{texts}</sst>")
        archive.writestr("xl/sheet.xml", f"{before}<worksheet><sheetData>{rows}</sheetData></worksheet>")
    return saved.getvalue()


def records(body):
    return [tuple(record) for sheet in read_workbook(body) for record in sheet.records]


def formatted(value, code):
    def edit(book):
        book["a"].cell(1, 1, value).number_format = code

    return edited(edit)


def test_values_keep_their_row_and_have_one_reading():
    (sheet,) = read_workbook(workbook(a=[[], [None, 1.125, 1200.0, datetime.date(2027, 1, 2), "text"]]))
    number, (blank, *numbers, date, text) = list(sheet.records)[-1]
    assert (number, blank, date, text) == (2, "", "2027-01-02", "text")
    assert [float(Locale("comma", None).number(cell)) for cell in numbers] == [1.125, 1200]


def test_a_hidden_sheet_is_not_read():
    body = edited(lambda book: setattr(book["b"], "sheet_state", "hidden"))
    assert [sheet.name for sheet in read_workbook(body)] == ["a"]


def test_a_large_workbook_is_refused_before_it_is_unpacked(monkeypatch):
    body = zipped("xl/workbook.xml", bytes(3 << 20))
    monkeypatch.setattr(limits, "MAX_WORKBOOK_BYTES", 2 << 20)
    monkeypatch.setattr(zipfile.ZipFile, "open", lambda *_: pytest.fail("a part was unpacked"))
    with pytest.raises(Refusal, match="unpacks to 3 MiB, over the limit of 2 MiB"):
        list(read_workbook(body))


@pytest.mark.parametrize(
    ("body", "says"),
    [
        (workbook(a=[[1]])[:-40], "damaged or cut short"),
        (zipped("xl/workbook.xml", "<broken"), "damaged"),
        (zipped("chain.csv", "a,b"), "archive of 'chain.csv' is no .xlsx workbook; unpack it"),
    ],
    ids=range(3),
)
def test_refusals(body, says):
    with pytest.raises(Refusal, match=says):
        list(read_workbook(body))


def test_a_stray_cell_in_the_far_corner_takes_one_short_row():
    body = edited(lambda book: book["a"].cell(1_048_576, 16_384, "stray"))
    assert records(body) == [(1, ["1"]), (1_048_576, [*[""] * MOST_COLUMNS, "stray"]), (1, ["2"])]


def test_a_book_far_down_its_sheet_keeps_its_row_numbers():
    rows = [[], [], ["A title"], [], ["type", "option", "strike", "expiry"], [], ["european", "call", 100, 1]]
    book = read_book(workbook(a=rows), {"spot": "100", "volatility": "0.2"})
    assert (book.row_numbers, book.request.trades[0].contract.strike) == ([7], 100)


def test_a_remark_beside_a_chain_spoils_no_quote():
    rows = [[x.expiry, x.strike, *side, None, "checked"] for x in LINES for side in x.sides()]
    assert_is_the_chain(read(workbook(a=[HEADER.strip().split(","), *rows]), **SENT))


@pytest.mark.parametrize(
    ("value", "code", "text"),
    [
        (0.2, "0%", "20%"),
        (0.07, "0.00%", "7%"),
        (0.12345, "0.0%;[Red]-0.0%", "12.3450%"),
        (20, '0.0" %"', "20%"),
        (20, "0\\%", "20%"),
        (0.2, "0.00_%", "0.2"),
        (1200.5, '[$USD-409] #,##0 "days"', "1200.5"),
        (1200.5, "0.00E+00", "1200.5"),
        (46556, "General", "46556"),
        (46556, "mm-dd-yy", "2027-06-18"),
        (46556 + 2 / 3, "[$-F800]d mmm yyyy h:mm", "2027-06-18T16:00:00"),
        (31, "yyyy-mm-dd", "1900-01-31"),
        (0.5, "h:mm", "12:00:00"),
        (2.5, "[h]:mm", "2 days, 12:00:00"),
        (1e300, "yyyy-mm-dd", "1e+300"),
    ],
)
def test_a_number_is_read_as_its_format_shows_it_but_not_rounded(value, code, text):
    assert records(formatted(value, code))[0] == (1, [text])


def test_a_workbook_may_count_its_days_from_1904():
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    book.active.append(["type", "option", "strike", "expiry"])
    for expiry in (datetime.date(2028, 1, 4), (datetime.date(2028, 1, 4) - datetime.date(1904, 1, 1)).days):
        book.active.append(["european", "call", 100, expiry])
    book.save(saved := io.BytesIO())
    read = read_book(saved.getvalue(), {"spot": "100", "volatility": "0.2", "valuation_date": "2027-01-04"})
    assert [trade.contract.expiry for trade in read.request.trades] == [1, 1]


def test_every_kind_of_cell_is_read_with_or_without_its_reference():
    texts = "<si><r><t>ca</t></r><r><t>ll</t></r><rPh><t>guide</t></rPh></si><si><t>a_x000D_b &amp; c</t></si>"
    cells = [
        '<c t="s"><v>0</v></c><c t="s"><v>1</v></c><c r="D1" t="inlineStr"><is><t>put</t></is></c><c s="9"/>',
        '<c t="b"><v>1</v></c><c t="e"><f>NA()</f><v>#N/A</v></c><c><f>A1</f><v/></c><c t="str"><f>""</f><v/></c>',
        '<c><f>1+1</f><v>2</v></c><c t="d"><v>2027-01-04T00:00:00</v></c>',
    ]
    assert records(handmade("".join(f"<row>{each}</row>" for each in cells), texts)) == [
        (1, ["call", "a\rb & c", "", "put"]),
        (2, ["True", "#N/A", "#UNCALCULATED"]),
        (3, ["2", "2027-01-04T00:00:00"]),
    ]


def test_a_sheet_is_unpacked_only_as_far_as_it_is_read_and_can_be_stopped():
    (sheet,) = read_workbook(handmade("<row><c><v>1</v></c></row>" + "<row/>" * 200_000))
    with counting_checkpoints(stop_at=20) as checkpoints:
        assert next(sheet.records) == (1, ["1"])
        assert len(checkpoints) == 1
        with pytest.raises(Cancelled):
            next(sheet.records)


def test_a_sheet_that_is_listed_many_times_is_read_once():
    assert records(handmade("<row><c><v>1</v></c></row>", sheets=1000)) == [(1, ["1"])]


def test_a_shared_text_counts_each_time_that_it_is_used():
    body = handmade('<row><c t="s"><v>0</v></c></row>' * 2000, f"<si><t>{'x' * 100_000}</t></si>")
    with pytest.raises(Refusal, match="over the limit of 128 MiB"):
        records(body)


@pytest.mark.parametrize(
    ("parts", "says"),
    [
        ({"rows": "&a;", "before": '<!DOCTYPE worksheet [<!ENTITY a "a">]>'}, "damaged"),
        ({"rows": "<a>" * 20_000 + "</a>" * 20_000}, "damaged"),
        ({"rows": "".join(f"<a{n}/>" for n in range(20_000))}, "damaged"),
        ({"rows": f'<row r="{"1" * (2 << 20)}"/>'}, "damaged"),
        ({"rows": '<row><c t="s"><v>7</v></c></row>'}, "damaged"),
        ({"rows": "", "method": zipfile.ZIP_BZIP2}, "damaged"),
        ({"rows": "", "texts": f"<si><t>{'x' * 200_000}</t></si>"}, "has over 131,072 characters; shorten"),
    ],
    ids=["entities", "nesting", "names", "a long tag", "no such text", "bzip2", "a long text"],
)
def test_what_no_spreadsheet_writes_is_refused(parts, says):
    with pytest.raises(Refusal, match=says):
        records(handmade(**parts))


@pytest.mark.parametrize(("limit", "says"), [("PARTS", "over 3 parts"), ("TEXTS", "over 3 different texts")])
def test_parts_and_texts_are_counted(limit, says, monkeypatch):
    monkeypatch.setattr(limits, f"MAX_WORKBOOK_{limit}", 3)
    with pytest.raises(Refusal, match=says):
        records(handmade("", "<si/>" * 4))
