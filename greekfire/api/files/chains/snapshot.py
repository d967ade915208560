"""The one underlying, day and spot that a chain's quotes belong to."""

import datetime
import statistics
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np

from greekfire.api.files.chains.listings import Cells, Listing, needs_a_date
from greekfire.api.files.chains.options import ask_for
from greekfire.api.files.chains.titles import Evidence, TitleDate, Titles
from greekfire.api.files.clocks import NEW_YORK, find_clock
from greekfire.api.files.symbols import Venue, is_adjusted, underlying_of
from greekfire.core.errors import Refusal, quote
from greekfire.core.estimates import Notice
from greekfire.kernel.checkpoints import with_checkpoints

_SAME_SPOT = 0.001
_NEARLY_THE_SAME_SPOT = 0.02
_LONGEST_CLOSURE = datetime.timedelta(days=4)
_TRADES_THAT_SHOW_A_SESSION = 20
_NEW_YORK_OPENS = datetime.time(9, 30)


def kept(listings: Sequence[Listing]) -> list[Listing]:
    return [listing for listing in with_checkpoints(listings) if not listing.left_out]


def venue_of(listings: Sequence[Listing]) -> Venue:
    return next((listing.symbol.venue for listing in listings if listing.symbol), "other")


def _some(values: Collection[object]) -> str:
    first = sorted(map(str, values))[:6]
    return ", ".join(map(quote, first)) + (
        f" and {len(values) - len(first):,} more" if len(values) > len(first) else ""
    )


def set_aside(listing: Listing, reason: str) -> None:
    listing.left_out = reason
    listing.expiry = None  # It is on another clock, or in another market.


def choose_underlying(listings: Sequence[Listing], sent: object, notices: list[Notice]) -> str | None:
    """Leaves out the quotes of any other."""
    names = {listing.underlying for listing in kept(listings) if listing.underlying}
    roots = {listing.root for listing in listings if listing.root}
    adjusted = {root for root in roots if root[-1].isdigit() and root[:-1] in roots}
    names -= adjusted
    chosen = underlying_of(sent) if isinstance(sent, str) else None
    if chosen not in names:
        if len(names) > 1:
            raise ask_for("name", f"the file has options on several underlyings: {_some(names)}", min(names))
        chosen = min(names, default=None)
    for listing in kept(listings):
        if listing.root in adjusted:
            set_aside(listing, f"adjusted contract: {listing.root} delivers other than the plain underlying")
        elif listing.underlying not in (chosen, None):
            set_aside(listing, f"other underlying: {quote(listing.underlying)}")
    if venue_of(listings) == "us" and (
        fitted := {each.root for each in kept(listings) if is_adjusted(each.root or "")}
    ):
        message = (
            f"{_some(fitted)} is an adjusted contract, which delivers other than the plain underlying, but is fitted"
        )
        notices.append(Notice(code="adjusted_contract", message=message))
    return chosen


def choose_date(
    listings: Sequence[Listing], cells: Cells, titles: Titles, sent: datetime.date | None, notices: list[Notice]
) -> datetime.date | None:
    """The valuation date. Leaves out the quotes of any other day."""
    in_column = _date_in_column(listings, cells, sent)
    if sent:
        return sent
    in_title = None if in_column else _date_in_titles(listings, titles, notices)
    stated = in_column or (in_title.date if in_title else None)
    if stated is None:
        if needs_a_date(listings):
            latest = max(_trading_days(listings, cells), default=None)
            hint = f" (its latest trade is on {latest})" if latest else ""
            lack = f"the file does not say what day its quotes are from{hint}"
            raise titles.doubt or ask_for("valuation_date", lack, str(latest or "YYYY-MM-DD"))
        return None
    session = _last_session(stated, in_title.rest if in_title else "", listings, cells)
    if session != stated:
        message = (
            f"the file is dated {stated:%A} {stated}, but its quotes are from the session of {session:%A} {session}, "
            "which is taken as the valuation date; send valuation_date for another"
        )
        notices.append(Notice(code="valuation_date_moved", message=message))
    return session


def _date_in_column(listings: Sequence[Listing], cells: Cells, sent: datetime.date | None) -> datetime.date | None:
    dated = [listing for listing in kept(listings) if "date" in listing.entry.cells]
    if sent and len({listing.entry.cells["date"] for listing in dated}) < 2:
        return sent
    days = [cells.day(listing.entry, "date") for listing in dated]
    distinct = set(filter(None, days))
    if len(distinct) < 2:
        return min(distinct, default=None)
    terms = [listing.terms for listing in dated]
    is_history = len(set(zip(terms, days, strict=True))) > len(set(terms))
    if is_history and sent not in distinct:
        lack = f"the file has quotes of {len(distinct):,} days, from {min(distinct)} to {max(distinct)}"
        raise ask_for("valuation_date", lack, str(max(distinct)))
    chosen = sent if sent in distinct else max(distinct)
    for listing, day in zip(dated, days, strict=True):
        if day != chosen:
            set_aside(listing, f"{'other day' if is_history else 'stale'}: quoted on {day or 'an unknown day'}")
    return chosen


def _date_in_titles(listings: Sequence[Listing], titles: Titles, notices: list[Notice]) -> TitleDate | None:
    expiries = {str(listing.expiry) for listing in listings}
    found = [each for each in titles.dates if each.evidence > Evidence.UNLABELLED or str(each.date) not in expiries]
    surest = max((each.evidence for each in found), default=None)
    best = [each for each in found if each.evidence == surest]
    if len(dates := {each.date for each in best}) > 1:
        raise ask_for("valuation_date", f"the file's titles give several dates: {_some(dates)}", str(max(dates)))
    if best and best[0].evidence == Evidence.UNLABELLED:
        message = (
            f"{best[0].date}, in row {best[0].row}, is taken as the day of the quotes; if not, send valuation_date"
        )
        notices.append(Notice(code="valuation_date_assumed", message=message))
    return best[0] if best else None


def _trading_days(listings: Sequence[Listing], cells: Cells) -> Counter[datetime.date]:
    with suppress(Refusal):  # They are only a hint here.
        return Counter(filter(None, (cells.day(listing.entry, "traded") for listing in kept(listings))))
    return Counter()


def _last_session(stated: datetime.date, time: str, listings: Sequence[Listing], cells: Cells) -> datetime.date:
    """A download is dated when it is made. While the market is closed, it holds the quotes of the last close."""
    trades = _trading_days(listings, cells)
    latest = max(trades, default=stated)
    if stated - _LONGEST_CLOSURE <= latest < stated and trades[latest] >= _TRADES_THAT_SHOW_A_SESSION:
        return latest
    venue = venue_of(listings)
    if venue == "crypto" or stated in trades:
        return stated
    if venue == "us" and (clock := find_clock(time)) and clock.zone:  # Cboe's is that of the reader's browser.
        there = clock.on(stated, NEW_YORK)
        stated = there.date() - datetime.timedelta(days=there.time() < _NEW_YORK_OPENS)
    return datetime.date.fromisoformat(str(np.busday_offset(stated, 0, "backward")))


def choose_spot(listings: Sequence[Listing], cells: Cells, titles: Titles, notices: list[Notice]) -> float:
    spots = [spot for listing in kept(listings) if (spot := _spot_of(listing, cells))] or titles.spots
    if not spots:
        raise titles.doubt or ask_for("spot", "the file does not give the underlying's price", "PRICE")
    low, high = min(spots), max(spots)
    differ = f"the file gives the underlying's price as anything from {low:.8g} to {high:.8g}"
    if high > low * (1 + _NEARLY_THE_SAME_SPOT):
        raise ask_for("spot", f"{differ}, as it may for several futures, times or underlyings", f"{spots[0]:.8g}")
    spot = statistics.median_low(spots)
    if high > low * (1 + _SAME_SPOT):
        notices.append(Notice(code="spot_varies", message=f"{differ}; {spot:.8g} is taken, unless you send spot"))
    return spot


def _spot_of(listing: Listing, cells: Cells) -> float | None:
    entry = listing.entry
    if spot := cells.positive(entry, "spot") or cells.positive(entry, "underlying"):
        return spot
    bid = cells.positive(entry, "spot_bid")
    ask = cells.positive(entry, "spot_ask")
    return (bid + ask) / 2 if bid and ask else None
