import datetime
import io
import zipfile

import openpyxl
import pytest

from greekfire.api.files.cells import Locale
from greekfire.api.files.workbook import read_workbook
from greekfire.core import limits
from greekfire.core.errors import Refusal
from tests.api.files.chains.support import workbook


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
        (edited(lambda book: book["a"].cell(100_000, 60, "stray")), "span 6,000,001 cells"),
        (workbook(a=[[1]])[:-40], "damaged or cut short"),
        (zipped("xl/workbook.xml", "<broken"), "damaged"),
        (zipped("chain.csv", "a,b"), "archive of 'chain.csv' is no .xlsx workbook; unpack it"),
    ],
    ids=range(4),
)
def test_refusals(body, says):
    with pytest.raises(Refusal, match=says):
        list(read_workbook(body))
