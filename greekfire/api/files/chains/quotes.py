"""Makes a request's quotes from a file's listings. One that cannot be read is kept, with the reason."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from pydantic import ValidationError

from greekfire.api.files.chains.listings import Cells, Listing, Unreadable
from greekfire.api.files.chains.options import Sent
from greekfire.api.files.chains.premiums import in_cash
from greekfire.api.files.chains.prices import Prices
from greekfire.api.files.chains.snapshot import kept, venue_of
from greekfire.api.files.chains.units import fraction, in_fractions, scale_strikes
from greekfire.calibration.inputs import DeltaQuote, KnownMarket, Quote
from greekfire.core import limits
from greekfire.core.calendar import read_date
from greekfire.core.errors import Refusal, detail, quote, sentence
from greekfire.core.estimates import Notice

# Nearly every other option that is listed in the United States is on a share or a fund, and is American.
_EUROPEAN_IN_THE_US = {"SPX", "XSP", "NDX", "XND", "NQX", "RUT", "MRUT", "DJX", "XEO", "VIX", "MXEA", "MXEF", "NANOS"}
_EXERCISE_WORDS = {"a": "american", "american": "american", "e": "european", "european": "european"}
_LONGEST_REASON = 250


def by_strike(
    listings: Sequence[Listing], cells: Cells, market: KnownMarket, sent: Sent, notices: list[Notice]
) -> dict[str, Any]:
    """The fields of the request that the file supplies."""
    spot = market.spot or 0.0
    scale_strikes(kept(listings), spot)
    today = market.valuation_date and read_date(market.valuation_date)
    prices = Prices(kept(listings), cells, today, notices)
    quotes = [_quote(listing, prices) for listing in listings]
    if all(each.left_out for each in quotes):
        raise Refusal(("row", listings[0].entry.row), f"no quote can be used; the first is {quotes[0].left_out}")
    usable = [listing for listing, each in zip(listings, quotes, strict=True) if not each.left_out]
    _note_repeats(usable, notices)
    _note_mixed_sheets(usable, notices)
    fields: dict[str, Any] = {
        "market": market,
        "quotes": in_cash(quotes, usable, spot, sent.file.premium_unit, notices),
    }
    if prices.are_volatilities and not market.has("rate") and (rate := _rate_curve(listings, quotes, cells, notices)):
        fields["market"] = {**market.model_dump(), "rate": rate}
    if not prices.are_volatilities and "exercise" not in sent.request:
        fields["exercise"] = _exercise(usable, notices)
    return fields


def _quote(listing: Listing, prices: Prices) -> Quote:
    terms = {"expiry": listing.expiry, "strike": listing.strike, "option": listing.option}
    reason = listing.left_out or (None if listing.strike else "unreadable: it has no strike")
    if reason is None:
        try:
            return Quote.model_validate({**terms, **prices.of(listing)})
        except Unreadable as fault:
            reason = str(fault)
        except ValidationError as error:
            reason = f"unreadable: {sentence(detail(error)[0])}"
    reason = reason.encode(errors="backslashreplace").decode()[:_LONGEST_REASON]
    try:
        return Quote.model_validate({**terms, "left_out": reason})
    except ValidationError:
        return Quote(left_out=reason)


def _note_repeats(listings: Sequence[Listing], notices: list[Notice]) -> None:
    counts = Counter(listing.terms for listing in listings)
    repeated = [listing for listing in listings if counts[listing.terms] > 1]
    if not repeated:
        return
    first, second, *_ = (listing.entry for listing in repeated if listing.terms == repeated[0].terms)
    locations = [f"row {entry.row}" + (f" of {quote(entry.sheet)}" if entry.sheet else "") for entry in (first, second)]
    message = (
        f"{len(listings) - len(counts):,} quotes repeat an option, as {locations[1]} does {locations[0]}, and all are "
        "fitted; if they are of different times or underlyings, send one set"
    )
    notices.append(Notice(code="quotes_repeated", message=message))


def _note_mixed_sheets(listings: Sequence[Listing], notices: list[Notice]) -> None:
    """Sheets that part a chain by expiry or by side belong together. Others may each be of another underlying."""
    sheets: dict[object, str] = {}
    for listing in listings:
        sheet = listing.entry.sheet
        first = sheets.setdefault((listing.expiry, listing.option), sheet)
        if first != sheet:
            message = f"the sheets {quote(first)} and {quote(sheet)} are fitted as one chain; to read one, send sheet"
            notices.append(Notice(code="sheets_combined", message=message))
            return


def _exercise(listings: Sequence[Listing], notices: list[Notice]) -> str:
    styles = {_EXERCISE_WORDS.get(listing.entry.cells.get("exercise", "").lower()) for listing in listings} - {None}
    if len(styles) > 1:
        raise Refusal(("exercise",), "the file has both American and European options; send those of one style")
    if style := next(iter(styles), None):
        return style
    name = listings[0].underlying
    if venue_of(listings) == "us" and name not in _EUROPEAN_IN_THE_US:
        message = (
            f"the quotes are taken as European, but options on a US share or fund, as {quote(name)} may be, are "
            "American; send exercise=american, or exercise=european to confirm"
        )
        notices.append(Notice(code="exercise_assumed", message=message))
    return "european"


def _rate_curve(
    listings: Sequence[Listing], quotes: Sequence[Quote], cells: Cells, notices: list[Notice]
) -> dict[str, list[float]] | None:
    """Volatilities say nothing of the rate, so a grid's own column is all there is to go on."""
    unit = in_fractions([listing.entry for listing in listings], "rate", cells, "rate", notices)
    rates: dict[float, float] = {}
    for listing, each in zip(listings, quotes, strict=True):
        if each.left_out or not each.expiry or each.expiry < 0:
            continue
        rate = _figure(listing, "rate", cells, unit)
        if rate is not None and rates.setdefault(each.expiry, rate) != rate:
            loc = ("row", listing.entry.row, listing.entry.heading("rate"))
            raise Refusal(loc, "an earlier row gives this expiry another rate; make them agree, or send rate")
    times = sorted(rates)
    return {"times": times, "values": [rates[time] for time in times]} if rates else None


def _figure(listing: Listing, role: str, cells: Cells, unit: float) -> float | None:
    """One that the whole fit depends on, so that it cannot be left out."""
    try:
        return fraction(listing.entry, role, cells, unit)
    except Unreadable as fault:
        raise Refusal(("row", listing.entry.row, listing.entry.heading(role)), str(fault)) from None


def by_delta(
    listings: Sequence[Listing], cells: Cells, market: KnownMarket, sent: Sent, notices: list[Notice]
) -> dict[str, Any]:
    """The same for an FX grid, with a row for each expiry."""
    if len(listings) > limits.MAX_CURVE_POINTS:
        raise Refusal((), f"the file has {len(listings):,} smiles; send at most {limits.MAX_CURVE_POINTS}")
    unit = in_fractions([listing.entry for listing in listings], "atm", cells, "volatility", notices)
    smiles = []
    for listing in listings:
        if listing.left_out:
            raise Refusal(("row", listing.entry.row), f"{listing.left_out}; mend or delete this row")
        figures = {role: _figure(listing, role, cells, unit) for role in DeltaQuote.model_fields if role != "expiry"}
        smiles.append({"expiry": listing.expiry, **{role: x for role, x in figures.items() if x is not None}})
    return {"market": market, "delta_quotes": smiles}
