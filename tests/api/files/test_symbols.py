import datetime

import pytest

from greekfire.api.files.cells import Locale
from greekfire.api.files.dates import day_of
from greekfire.api.files.symbols import read_symbol

DAY = datetime.date(2027, 3, 19)


@pytest.mark.parametrize(
    "symbol",
    [
        "ABC270319P00072500",
        "ABC   270319P00072500",
        "O:ABC270319P00072500",
        ".ABC270319P72.5",
        "27 Mar 72.50 (ABC2719O72.5)",
        "ABC|20270319|72.50P",
        "ABC 03/19/2027 72.50 P",
        "ABC-19MAR27-72.5-P",
        "ABC-USD-270319-72.5-P",
        "ABC US 3/19/27 P72.5 Equity",
        "ABC Mar19'27 72.5 PUT",
    ],
)
def test_each_form_of_symbol(symbol):
    assert read_symbol(symbol)[:4] == ("ABC", DAY, "put", 72.5)


@pytest.mark.parametrize("text", ["ABC", "ABC270231P00072500", "ABC270319X00072500", "BTC-PERPETUAL", ""])
def test_what_is_no_symbol(text):
    assert read_symbol(text) is None


@pytest.mark.parametrize(
    "cell",
    [
        "2027-03-19T16:00:00-04:00",
        "Fri Mar 19 2027",
        "19MAR2027",
        "19 MAR 27 (64)",
        "March 19th, 2027 4:00 PM",
        "19 mars 2027 à 16:00",
        "3/19/27 16:00",
        "20270319",
        "46465.6667",
        "1805443200",
        "1805443200000",
    ],
)
def test_the_day_of_a_timestamp(cell):
    assert day_of(cell, Locale(None, None)) == DAY


@pytest.mark.parametrize("cell", ["Mar 19", "Mar 2027", "Mar 19 16:00", "16:00:00", "0.25", "202703"])
def test_a_partial_date_is_never_completed(cell):
    assert day_of(cell, Locale(None, None)) is None
