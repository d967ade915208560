"""Which option each entry is: its underlying, expiry, strike and side, from columns, symbols and titles."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from greekfire.api.files.cells import Ambiguous, Locale, is_number
from greekfire.api.files.chains.headings import PRICE_ROLES
from greekfire.api.files.chains.options import ChainOptions, ask_for
from greekfire.api.files.chains.scan import Entry, Scan
from greekfire.api.files.chains.titles import Section, Titles, writes_month_first
from greekfire.api.files.clocks import Clock
from greekfire.api.files.dates import clock_of, day_of, numeric_dates
from greekfire.api.files.symbols import Option, Symbol, read_option, read_symbol, underlying_of
from greekfire.core.calendar import is_date
from greekfire.core.errors import Refusal, quote
from greekfire.core.tenors import is_tenor
from greekfire.kernel.checkpoints import checkpoint, with_checkpoints

Expiry = datetime.date | float | str  # The last is a tenor.

_LONGEST_UNMARKED_YEARS = 10
_TICKER = re.compile(r"[\^$._]?[A-Z][A-Z&./-]{0,14}(?:(?<![CP])\d{1,3})?")  # Not an option's own, such as C100.
_TEXT_ROLES = ("symbol", "ticker", "name", "root")
_DATE_ROLES = ("expiry", "date", "traded")


class Unreadable(ValueError):
    """A cell that spoils its own quote and no other."""


class Cells:
    """Reads entries' cells by the file's conventions."""

    def __init__(self, scan: Scan, options: ChainOptions) -> None:
        samples = {
            cell
            for entry in with_checkpoints(scan.entries)
            for role, cell in entry.cells.items()
            if role not in _TEXT_ROLES
        }
        timestamps = {entry.cells.get(role, "") for entry in scan.entries for role in _DATE_ROLES}
        texts = timestamps.union(title.text for title in scan.titles)
        dates = {date for text in with_checkpoints(texts) for date in numeric_dates(text)}
        locale = Locale.shown_by(samples | dates, scan.delimiter, scan.day_zero, options)
        self.locale = replace(locale, dates=locale.dates or ("mdy" if writes_month_first(scan.titles) else None))
        self._numbers: dict[str, float] = {}
        self._days: dict[str, datetime.date | None] = {}
        self._clocks: dict[str, Clock | None] = {}

    def number(self, entry: Entry, role: str) -> float | None:
        """With a % sign, the number before it."""
        checkpoint()
        if role not in entry.cells:
            return None
        cell = entry.cells[role]
        if cell in self._numbers:
            return self._numbers[cell]
        text = cell.removesuffix("s") if role in ("price", "last") else cell  # Barchart marks a settlement price so.
        if not is_number(text) or ("%" in text and role in ("strike", *PRICE_ROLES)):
            raise Unreadable(f"unreadable: {quote(cell)} under {quote(entry.heading(role))} is not a number")
        try:
            number = float(self.locale.number(text).removesuffix("%"))
        except Ambiguous as doubt:
            raise Refusal(("row", entry.row, entry.heading(role)), str(doubt)) from None
        if cell[-1].isdigit():  # It then reads the same in any column.
            self._numbers[cell] = number
        return number

    def positive(self, entry: Entry, role: str) -> float | None:
        """The number, if there is one and it is above zero."""
        try:
            number = self.number(entry, role)
        except Unreadable:
            return None
        return number if number and 0 < number < float("inf") else None

    def clock(self, entry: Entry, role: str) -> Clock | None:
        cell = entry.cells.get(role, "")
        if cell not in self._clocks:
            checkpoint()
            self._clocks[cell] = clock_of(cell)
        return self._clocks[cell]

    def day(self, entry: Entry, role: str) -> datetime.date | None:
        cell = entry.cells.get(role, "")
        if cell not in self._days:
            checkpoint()
            try:
                self._days[cell] = day_of(cell, self.locale)
            except Ambiguous as doubt:
                raise Refusal(("row", entry.row, entry.heading(role)), str(doubt)) from None
        return self._days[cell]


@dataclass(slots=True)
class Listing:
    entry: Entry
    symbol: Symbol | None
    underlying: str | None
    option: Option | None
    expiry: Expiry | None = None
    strike: float | None = None
    left_out: str | None = None

    @property
    def root(self) -> str | None:
        return self.symbol.root if self.symbol else self.entry.cells.get("root") or self.underlying

    @property
    def terms(self) -> tuple[object, ...]:
        """The same for two quotes of one option."""
        return self.root, self.expiry, self.strike, self.option


def read_listings(entries: Sequence[Entry], cells: Cells, titles: Titles, options: ChainOptions) -> list[Listing]:
    listings = [_listing(entry, cells, titles.sections[entry.title], options) for entry in with_checkpoints(entries)]
    expiries = {listing.expiry for listing in listings} - {None}
    if options.expiry is not None:
        unread = {listing.entry.cells.get("expiry") for listing in listings if listing.expiry is None} - {None}
        if len(expiries) + len(unread) > 1:
            raise Refusal(("expiry",), "this is for a file of one expiry, and the file has several; leave it out")
        for listing in listings:
            listing.expiry = options.expiry
    elif expiries:  # With none at all, the file is refused, and its other lacks are told too.
        for listing in listings:
            if listing.expiry is None:
                listing.left_out = listing.left_out or f"unreadable: {_why_no_expiry([listing.entry])}"
    return listings


def ask_for_expiry(listings: Sequence[Listing], titles: Titles) -> Refusal:
    if all(listing.left_out for listing in listings):
        return Refusal(("row", listings[0].entry.row), f"no row can be read; this one is {listings[0].left_out}")
    return titles.doubt or ask_for("expiry", _why_no_expiry([listing.entry for listing in listings]), "YYYY-MM-DD")


def needs_a_date(listings: Sequence[Listing]) -> bool:
    return any(listing.expiry is None or is_date(listing.expiry) for listing in listings if not listing.left_out)


def _why_no_expiry(entries: Sequence[Entry]) -> str:
    for entry in entries:
        if "expiry" in entry.cells:
            return f"{quote(entry.cells['expiry'])} under {quote(entry.heading('expiry'))} is not a whole date"
    return "no column, symbol or title gives the expiry"


def _listing(entry: Entry, cells: Cells, section: Section, options: ChainOptions) -> Listing:
    symbol = read_symbol(entry.cells.get("symbol", ""))
    said = read_option(entry.cells.get("option", ""))
    in_title = None if "option" in entry.side.columns else section.option or options.option
    option = said or (symbol.option if symbol else None) or entry.side.option or in_title
    listing = Listing(entry, symbol, _underlying(entry, symbol), option, left_out=entry.fault)
    if entry.fault:
        return listing
    try:
        listing.expiry = _expiry(entry, symbol, cells, section)
        # A column before the symbol, which a narrow cell may have cut short.
        listing.strike = cells.number(entry, "strike") or (symbol.strike if symbol else None)
    except Unreadable as fault:
        listing.left_out = str(fault)
    if symbol and said and said != symbol.option:
        listing.left_out = f"unreadable: its symbol is a {symbol.option}'s, and its row says {said}"
    if symbol and symbol.exchange:
        listing.left_out = "one exchange's quote: the row without a suffix has the best of all"
    return listing


def _underlying(entry: Entry, symbol: Symbol | None) -> str | None:
    for role in ("name", "underlying"):
        if role in entry.cells and not is_number(entry.cells[role]):
            return underlying_of(entry.cells[role])
    if symbol:
        return underlying_of(symbol.root)
    tickers = (entry.cells.get(role, "") for role in ("ticker", "symbol"))
    return next((underlying_of(ticker) for ticker in tickers if _TICKER.fullmatch(ticker)), None)


def _expiry(entry: Entry, symbol: Symbol | None, cells: Cells, section: Section) -> Expiry | None:
    cell = entry.cells.get("expiry", "")
    if is_tenor(cell):
        return cells.day(entry, "expiry") or cell
    try:
        date = cells.day(entry, "expiry")
    except Refusal:
        if not symbol:
            raise
        date = None  # The symbol settles whether 03/04/2026 is in March.
    if date := date or (symbol.expiry if symbol else None):
        return date
    if (days := cells.number(entry, "days")) is not None:
        return days / 365
    role = "years" if "years" in entry.cells else "expiry"
    if is_number(entry.cells.get(role, "")) and not re.fullmatch(r"20\d{4}", cell):  # Eurex writes a month so.
        return _years(entry, role, cells)
    # Nasdaq leaves the year to the title above. Any other cell that was not understood must not take its date.
    return section.expiry if not cell or re.fullmatch(r"[A-Za-z]{3} \d\d?", cell) else None


def _years(entry: Entry, role: str, cells: Cells) -> float:
    number = cells.number(entry, role) or 0.0
    heading = entry.heading(role)
    for unit, a_year in (("day", 365), ("month", 12), ("year", 1)):
        if unit in heading.lower():
            return number / a_year
    if number > _LONGEST_UNMARKED_YEARS:
        advice = f"{number:g} could be days or years; name this column days or years, or fill it with dates"
        raise Refusal(("row", entry.row, heading), advice)
    return number
