"""One small book, which the tests write as each broker would."""

import json

from greekfire.api.book.book import read_book
from greekfire.api.book.request import BadTrade

TODAY = "2026-03-13"
SPX = {"name": "SPX", "spot": 6600, "volatility": 0.18, "rate": 0.04, "valuation_date": TODAY}
AAPL = {"name": "AAPL", "spot": 250, "volatility": 0.3, "rate": 0.04, "valuation_date": TODAY}
MARKETS = [SPX, AAPL]

# Underlying, units, type, option, strike and days to expiry.
SPX_PUTS = ("SPX", -300, "european", "put", 6400, 97)
AAPL_CALLS = ("AAPL", 200, "american", "call", 262.5, 189)
AAPL_SHARES = ("AAPL", 1500, "european", "call", 0, 0)
POSITIONS = [SPX_PUTS, AAPL_CALLS, AAPL_SHARES]


def read(text, markets=MARKETS, **options):
    return read_book(json.dumps({"markets": markets, "file": {"text": text, "options": options}}).encode(), {})


def positions(book):
    return [
        trade.error[0] if isinstance(trade, BadTrade) else _position(trade, book.request.market_of(trade))
        for trade in book.request.trades
    ]


def _position(trade, market):
    terms = trade.contract
    return (market.name, trade.units, terms.type, terms.option, terms.strike, round(terms.expiry * 365, 6))


def codes(book):
    return [notice.code for notice in book.notices]
