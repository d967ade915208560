"""One small chain, to be written in many ways."""

import datetime
import io
from typing import NamedTuple

import openpyxl

from greekfire.api.files.chains.chain import read_chain

TODAY = datetime.date(2027, 1, 14)
SPOT = 1203.5
SENT = {"spot": SPOT, "valuation_date": str(TODAY)}


class Line(NamedTuple):
    expiry: datetime.date
    strike: int
    call_bid: float
    call_ask: float
    put_bid: float
    put_ask: float

    def sides(self):
        return [("call", self.call_bid, self.call_ask), ("put", self.put_bid, self.put_ask)]

    def occ(self, option, root="SPX"):
        return f"{root}{self.expiry:%y%m%d}{option[0].upper()}{self.strike * 1000:08d}"


MARCH = datetime.date(2027, 3, 19)
JUNE = datetime.date(2027, 6, 18)
LINES = [
    Line(MARCH, 1150, 76.1, 77.3, 17.25, 18.05),
    Line(MARCH, 1200, 43.2, 44.1, 34.1, 34.9),
    Line(MARCH, 1250, 19.5, 20.2, 60.0, 61.2),
    Line(JUNE, 1150, 103.4, 105.0, 36.3, 37.4),
    Line(JUNE, 1200, 71.9, 73.1, 54.0, 55.2),
    Line(JUNE, 1250, 46.5, 47.6, 77.8, 79.3),
]


def by_strike(form, lines=LINES):
    """`form` takes a line, and gives its row."""
    return "".join(form(line) + "\n" for line in lines)


def by_option(form, lines=LINES):
    """`form` takes a line, call or put, the bid and the ask."""
    return "".join(form(line, *side) + "\n" for line in lines for side in line.sides())


HEADER = "expiry,strike,option,bid,ask\n"
PLAIN = HEADER + by_option(lambda x, option, bid, ask: f"{x.expiry},{x.strike},{option},{bid},{ask}")


def read(body, **options):
    return read_chain(body.encode() if isinstance(body, str) else body, options)


def figures(chain):
    quotes = [quote for quote in chain.request.quotes if not quote.left_out]
    return sorted((round(q.expiry * 365, 9), q.strike, q.option, round(q.bid, 9), round(q.ask, 9)) for q in quotes)


def assert_is_the_chain(chain, lines=LINES):
    assert figures(chain) == sorted(((x.expiry - TODAY).days, x.strike, *side) for x in lines for side in x.sides())
    assert (chain.request.market.spot, chain.request.market.valuation_date) == (SPOT, TODAY)


def codes(chain):
    return [notice.code for notice in chain.notices]


def reasons(chain):
    pairs = zip(chain.row_numbers, chain.request.quotes, strict=True)
    return [(row, quote.left_out) for row, quote in pairs if quote.left_out]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()
