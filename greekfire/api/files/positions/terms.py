"""Warnings of positions whose terms may not be what they are priced on."""

import datetime
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from greekfire.api.book.request import PortfolioRequest, Trade
from greekfire.api.files.clocks import Clock
from greekfire.api.files.positions import listed
from greekfire.api.files.positions.sheet import Row
from greekfire.api.files.symbols import Symbol
from greekfire.api.files.table import rows_listed
from greekfire.core.estimates import Notice
from greekfire.kernel.checkpoints import with_checkpoints

_LAST_MONTH = 30 / 365  # Within it, a day's session is over 1% of an option's value at the money.
_LAST_WEEK = 7 / 365
_WARNINGS = {
    "adjusted": (
        "adjusted_contract",
        "adjusted contracts deliver something other than 100 plain shares, which no symbol shows. They are priced as "
        "standard ones, so give each the strike, multiplier and market of what it delivers",
    ),
    "morning": (
        "morning_settlement",
        "monthly index options, and all of VIX's, settle at the open, but are priced to the close; in their last "
        "month that may overstate their time value by 1% or more",
    ),
    "expires today": (
        "time_of_day_missing",
        "options that expire today have no time of day, and are worth only what exercise pays; if they still trade, "
        "give both their expiry and valuation_date one, as in YYYY-MM-DDT16:00",
    ),
    "from midnight": (
        "time_of_day_missing",
        "expiries have a time of day but valuation_date has none, so they are counted from midnight; give it one",
    ),
    "zone": (
        "time_zone_assumed",
        "expiries have a time zone, and the time of day of valuation_date is taken to be in that of the first",
    ),
}


def warnings_of_terms(
    request: PortfolioRequest, rows: Sequence[Row], symbols: Sequence[Symbol | None]
) -> Iterator[Notice]:
    found = defaultdict(list)
    for row, symbol, trade in with_checkpoints(zip(rows, symbols, request.trades, strict=True)):
        if listed.is_adjusted_contract(symbol, row.cells):
            found["adjusted"].append(row.number)
        if isinstance(trade, Trade) and (market := request.market_of(trade)) and market.valuation_date:
            clock = listed.expiry_clock(row.cells)
            is_option = symbol or re.search("[1-9]", row.cells.get("expiry", ""))  # An expiry of 0 is meant as now.
            if is_option and (doubt := _doubt_of_time(symbol, clock, trade.contract.expiry, market.valuation_date)):
                found[doubt].append(row.number)
    for doubt, (code, message) in _WARNINGS.items():
        if found[doubt]:
            yield Notice(code=code, message=f"{message}: {rows_listed(found[doubt])}")


def _doubt_of_time(symbol: Symbol | None, clock: Clock | None, expiry: float, now: datetime.date) -> str | None:
    if clock is None:
        if symbol and listed.settles_at_the_open(symbol) and expiry <= _LAST_MONTH:
            return "morning"
        return "expires today" if expiry == 0 else None
    if expiry > _LAST_WEEK:
        return None
    return "from midnight" if not isinstance(now, datetime.datetime) else "zone" if clock.zone else None
