"""Whatever the layout, each row of a file is read as it was meant, or is listed with the reason that it was not."""

import csv
import datetime
import io
import random
import re

from greekfire.api.files.positions.file_reader import Sent, read_file
from greekfire.core.errors import Refusal
from tests.api.book.support import MARKETS, TODAY, positions
from tests.api.files.chains import support as chains

KNOWN_SIZES = ["Quantity", "Qty", "Position", "Size", "Units", "Net Qty", "Anzahl"]
UNKNOWN_SIZES = ["On Hand", "Bal", "Ilość"]
EXTRAS = {"Last": "4.21", "Bid Size": "7", "Sector": "Technology", "Days Held": "31", "Account": "U123", "P/L": "-12.5"}
SYMBOLS = ["{0:6}{1:%y%m%d}{2:.1}{4:08}", "{0} {1:%m/%d/%Y} {3:.2f} {2:.1}", ".{0}{1:%y%m%d}{2:.1}{3}"]
WORDS = ["{0} {1:%b %d} '{1:%y} ${3} {2}", "{2} {0} INC ${3} EXP {1:%m/%d/%y}", "{0} {1:%d%b%y} {3}{2:.1}"]
VAGUE_WORDS = ["{0} {1:%b%y} {3} {2}", "{2} {0} INC"]


def saved(rng, rows):
    if rng.random() < 0.1:
        return chains.workbook(Sheet1=rows)
    text = io.StringIO()
    csv.writer(text, delimiter=rng.choice(",;\t"), lineterminator=rng.choice(["\n", "\r\n"])).writerows(rows)
    return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))


def listed_rows(notices):
    spans = re.findall(r"\brows? ((?:\d+(?:-\d+)?(?:, )?)+)", " ".join(notice.message for notice in notices))
    pairs = (pair for each in spans for pair in re.findall(r"(\d+)(?:-(\d+))?", each))
    return {row for first, last in pairs for row in range(int(first), int(last or first) + 1)}


def position(rng, style):
    """Its cells, and what they mean."""
    name, size = rng.choice(["AAPL", "SPX"]), rng.choice([-1, 1]) * rng.randint(2, 900)
    if style == "shares" or rng.random() < 0.2:
        words = rng.choice([f"{name} INC COMMON", f"{name} 100 COVERED CALL FUND"])
        return {"Symbol": name, "Description": words}, size, (name, size, "european", "call", 0, 0)
    option, strike = rng.choice(["call", "put"]), rng.randrange(200, 300, 5)
    expiry = datetime.date(2026, rng.randint(4, 12), rng.randint(1, 28))
    terms = (name, expiry, option.upper(), strike, 1000 * strike)
    cells = {
        "symbols": {"Symbol": rng.choice(SYMBOLS).format(*terms)},
        "words": {"Symbol": name, "Description": rng.choice(WORDS * 2 + VAGUE_WORDS).format(*terms)},
        "columns": {"Symbol": name, "Put/Call": option, "Strike": strike, "Expiration": expiry},
    }[style]
    days = (expiry - datetime.date.fromisoformat(TODAY)).days
    return cells, size, (name, 100 * size, "european", option, strike, days)


def generated_book(rng):
    rows, meant = [], {}
    rows += [["Positions for account 123"], []] * rng.randint(0, 1)
    for _ in range(rng.randint(1, 3)):
        style = rng.choice(["symbols", "words", "columns", "shares"])
        held = [position(rng, style) for _ in range(rng.randint(1, 12))]
        size = rng.choice(KNOWN_SIZES * 3 + UNKNOWN_SIZES)
        side = rng.choice([None, None, None, "Side", "B/S", "Verb"])
        headings = sorted({heading for cells, _, _ in held for heading in cells})
        headings += [size, *rng.sample(list(EXTRAS), rng.randint(0, 2)), *[side] * bool(side)]
        rng.shuffle(headings)
        rows += [[rng.choice(["Options", "Stocks", "Account 2"])]] * rng.randint(0, 1) + [headings]
        for cells, count, meaning in held:
            sized = {size: abs(count), side: "Buy" if count > 0 else "Sell"} if side else {size: count}
            row = {**EXTRAS, **cells, **sized}
            if rng.random() < 0.05:
                row[size], meaning = rng.choice(["", "#N/A", "ten"]), "no size"
            rows.append([str(row.get(heading, "")) for heading in headings])
            meant[len(rows)] = meaning
        if rng.random() < 0.3:
            rows.append(["Total", *["12"] * (len(headings) - 1)])
            meant[len(rows)] = "no position"
        rows += [[]] * rng.randint(0, 2)
    return saved(rng, rows), meant


def test_each_row_of_a_book_is_priced_as_meant_or_listed():
    priced = total = 0
    for seed in range(300):
        body, meant = generated_book(random.Random(seed))
        total += len(meant)
        try:
            book = read_file(body, Sent.read({"multiplier": 100, "type": "european"}, {"markets": MARKETS}))
        except Refusal as refusal:
            assert re.search("could hold each row's (quantity|side)", refusal.msg), seed
            continue
        found = dict(zip(book.row_numbers, positions(book), strict=True))
        trades = {row: each for row, each in found.items() if isinstance(each, tuple)}
        assert trades == {row: meant.get(row) for row in trades}, seed
        assert meant.keys() <= found.keys() | listed_rows(book.notices), seed
        priced += len(trades)
    assert priced > 0.5 * total  # To refuse everything would keep the rule too.


def generated_chain(rng):
    rows, meant = [["Quotes for ACME"], []] * rng.randint(0, 1), {}
    for index, lines in enumerate((chains.LINES[:3], chains.LINES[3:])):
        is_foreign = index == 0 and rng.random() < 0.2
        headings = ["Fin", "Prix", "Sens", "Achat", "Vente"] if is_foreign else chains.HEADER.strip().split(",")
        order = rng.sample(range(5), 5)
        rows += [[]] * rng.randint(0, 1) + [[headings[at] for at in order]]
        for line in lines:
            for option, bid, ask in line.sides():
                meaning = ((line.expiry - chains.TODAY).days, line.strike, option, bid, ask)
                cells = [f"{line.expiry:{rng.choice(['%Y-%m-%d', '%d-%b-%y'])}}", line.strike, option, bid, ask]
                if rng.random() < 0.15 and not is_foreign:
                    spoilt = rng.choice([[0], [1], [2], [3], [4], [1, 3, 4]])
                    cells = [rng.choice(["#REF!", "x"]) if at in spoilt else cell for at, cell in enumerate(cells)]
                    meaning = "spoilt"
                rows.append([str(cells[at]) for at in order])
                meant[len(rows)] = meaning
    return saved(rng, rows), meant


def test_each_row_of_a_chain_is_quoted_as_meant_or_listed():
    for seed in range(150):
        body, meant = generated_chain(random.Random(seed))
        chain = chains.read(body, **chains.SENT)
        for row, quote in zip(chain.row_numbers, chain.request.quotes, strict=True):
            read = quote.left_out or (round(365 * quote.expiry), quote.strike, quote.option, quote.bid, quote.ask)
            assert read == meant[row] or (quote.left_out and meant[row] == "spoilt"), seed
        assert meant.keys() <= {*chain.row_numbers, *listed_rows(chain.notices)}, seed
