"""Turns a broker's words and option symbols into the fields of a trade."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

from greekfire.api.files.cells import Ambiguous, Locale, is_number, tidy
from greekfire.api.files.clocks import Clock, split_clock
from greekfire.api.files.symbols import Symbol, is_adjusted, read_option, underlying_of
from greekfire.core.errors import Refusal, quote
from greekfire.core.scalars import spelling

_SIDES = {
    **dict.fromkeys(("buy", "b", "long", "l", "bot", "bought", "buy_to_open", "bto", "kauf", "achat"), "buy"),
    **dict.fromkeys(
        ("sell", "s", "short", "sld", "sold", "sell_to_open", "sell_short", "sto", "verkauf", "vente"), "sell"
    ),
}
_SHARES = re.compile(r"stk|stocks?|shares?|equity|equities|common_stock|etfs?(?:_&.*)?")
_SAYS_NOTHING_OF_THE_CONTRACT = re.compile(r"cash|margin|opt|(?:(?:equity|index|stock)_)?options?")
_DERIVATIVE = re.compile(r"option|future|warrant|bond|^(?:opt|optn|fop|fut|war)$")
_SAID_TO_BE_ADJUSTED = re.compile(r"\b(?:adj|adjusted|non-?standard)\b", re.IGNORECASE)
_TICKER = re.compile(r"[\^$.]?[A-Za-z][A-Za-z0-9]{0,5}(?:[./-][A-Za-z]{1,2})?")
_EUROPEAN_INDICES = {"SPX", "XSP", "NDX", "XND", "NQX", "RUT", "MRUT", "RUI", "DJX", "XEO", "VIX", "MXEA", "MXEF"}
_MORNING_ROOTS = {"SPX", "NDX", "RUT", "RUI", "DJX"}


def read_side(cell: str) -> str | None:
    return _SIDES.get(spelling(tidy(cell)) or "")


def in_our_words(cells: dict[str, str]) -> dict[str, str]:
    """Brokers head a column Type, Side or Direction for several purposes, which only its cells tell apart."""
    cells = dict(cells)
    if "root" in cells:
        cells.setdefault("name", cells["root"])
    for column in ("type", "side", "direction", "option"):
        if column not in cells:
            continue
        word = spelling(tidy(cells[column])) or ""
        meant = ("option", option) if (option := read_option(word)) else ("side", read_side(word))
        if meant[1] and (meant[0] == column or meant[0] not in cells):
            del cells[column]
            cells[meant[0]] = meant[1]
        elif column == "type" and (_SHARES.fullmatch(word) or _SAYS_NOTHING_OF_THE_CONTRACT.fullmatch(word)):
            cells.setdefault("asset_class", cells.pop(column))
    return cells


def expiry_clock(cells: dict[str, str]) -> Clock | None:
    """The time of day may follow the date, or have a column of its own."""
    clocks = (split_clock(tidy(cells[column]))[1] for column in ("expiry", "expiry_time") if column in cells)
    return next(filter(None, clocks), None)


def is_called_shares(cells: dict[str, str]) -> bool:
    return bool(_SHARES.fullmatch(spelling(cells.get("asset_class")) or ""))


def is_called_a_derivative(cells: dict[str, str]) -> bool:
    return bool(_DERIVATIVE.search(spelling(cells.get("asset_class")) or ""))


def is_adjusted_contract(symbol: Symbol | None, cells: dict[str, str]) -> bool:
    if not symbol and "strike" not in cells:
        return False
    has_adjusted_root = is_adjusted(symbol.root) if symbol and symbol.venue == "us" else False
    roots = [symbol.root if symbol else "", *(cells.get(column, "").upper() for column in ("root", "symbol", "name"))]
    is_of_the_name = any(is_adjusted(root) and root[:-1] in roots for root in roots)
    return has_adjusted_root or is_of_the_name or bool(_SAID_TO_BE_ADJUSTED.search(cells.get("description", "")))


def is_ticker(symbol: str) -> bool:
    return bool(_TICKER.fullmatch(symbol))


def name_for(root: str, cell: str | None, markets: Collection[str]) -> str:
    """The underlying of a symbol. A column headed Name may instead describe the security, as Apple Inc."""
    if cell and (cell in markets or " " not in cell):
        root = cell
    elif root not in markets:
        root = root.upper()
    return root if root in markets or underlying_of(root) == root.upper() else underlying_of(root)


def usual_type(symbol: Symbol) -> str | None:
    """US listed options are American, but for those on these indices."""
    if symbol.venue == "crypto" or underlying_of(symbol.root) in _EUROPEAN_INDICES:
        return "european"
    return "american" if symbol.venue == "us" else None


def settles_at_the_open(symbol: Symbol) -> bool:
    """These indices' monthly options do, on the third Friday or, before a holiday, its eve. All of VIX's do."""
    if underlying_of(symbol.root) == "VIX":
        return True
    days_to_friday = 4 - symbol.expiry.weekday()
    return symbol.root in _MORNING_ROOTS and days_to_friday in (0, 1) and 15 <= symbol.expiry.day + days_to_friday <= 21


def terms_of(symbol: Symbol, cells: dict[str, str], locale: Locale) -> dict[str, str | float]:
    """Columns that repeat the symbol's terms must agree with it."""
    expiry, agrees = symbol.expiry.isoformat(), {}
    if "option" in cells:
        agrees["option"] = cells["option"] == symbol.option
    if "strike" in cells:
        with suppress(Ambiguous):
            strike = locale.number(tidy(cells["strike"]))
            agrees["strike"] = is_number(strike) and "%" not in strike and abs(float(strike) - symbol.strike) < 1e-6
    if "expiry" in cells:
        cell = tidy(cells["expiry"])
        readings = [each for order in ("mdy", "dmy") if (each := replace(locale, dates=order).date(cell))]
        agrees["expiry"] = expiry in readings or not (readings or is_number(cell))  # "Dec 18" may be either.
    terms: dict[str, str | float] = {"option": symbol.option, "strike": symbol.strike, "expiry": expiry}
    for column in (column for column, is_same in agrees.items() if not is_same):
        fix = f"correct one of them, or set the option ignore to {column}"
        raise Refusal((column,), f"this is {quote(cells[column])}, but the symbol says {quote(terms[column])}; {fix}")
    return terms
