"""Options that a broker names only in words, beside the ticker of their underlying."""

import re

from greekfire.api.files.cells import Ambiguous, Locale
from greekfire.api.files.dates import find_date
from greekfire.api.files.symbols import Symbol, read_option, read_symbol

_LONGEST_TEXT = 200
_SIDE = re.compile(r"\b(call|put)s?\b|(?<=\d) ?([CP])\b|\b([CP]) ?(?=\$?\d)", re.IGNORECASE)
_NUMBER = re.compile(
    r"(\$ ?|@ ?|\bstrike:? ?\$?)?(?<![\d.,/])(?<![A-BD-OQ-Z])(\d(?:[\d.,]*\d)?)(?![\d/%]|[A-BD-OQ-Z])", re.I
)
_NO_STRIKE = re.compile(
    r"\(?\b\d+ (?:SHS|SHARES)\b\)?|S ?& ?P ?\d+|\b(?:NASDAQ|RUSSELL|FTSE|STOXX|NIKKEI)[ -]\d+", re.I
)
_ROOT = re.compile(r"\(([A-Z][A-Z.]{0,5}\d?)\)")
_FUND = re.compile(
    r"\b(?:fund|fd|etf|etn|trust|strategy|income|covered|protective|married|write|writing)\b", re.IGNORECASE
)
_EXPIRES = re.compile(r"\b(?:exp|expires|expiry|expiring|fut|future|warrants?|wts?)\b", re.IGNORECASE)
_MONTH_AND_YEAR = re.compile(
    r"\b(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]* ?'?\d\d|\d[/.-]\d\d?[/.-]\d", re.I
)


def read_description(text: str, ticker: str | None, locale: Locale) -> Symbol | None:
    """Only if it has one side, one whole date and one strike, as CALL ACME CORP $105 EXP 06/18/27 has."""
    text = text[:_LONGEST_TEXT]
    if symbol := read_symbol(text):
        return symbol
    try:
        if not _SIDE.search(text) or not (found := find_date(text, locale)):
            return None
        rest = _NO_STRIKE.sub(" ", f"{found.before} | {found.after}")
        numbers = _NUMBER.findall(rest)
        marked = [number for mark, number in numbers if mark] or [number for _, number in numbers]
        strikes = {float(locale.number(number)) for number in marked}
    except (Ambiguous, ValueError):
        return None
    matches = _SIDE.findall(rest)
    words = [word for word, _, _ in matches if word] or [after or before for _, after, before in matches]
    sides = set(filter(None, map(read_option, words)))
    names = [*_ROOT.findall(rest), ticker, *(word for word in rest.split() if word.isalnum() and not read_option(word))]
    root = next(filter(None, names), None)
    if len(sides) != 1 or len(strikes) != 1 or not root or _MONTH_AND_YEAR.search(rest):
        return None
    return Symbol(root.upper(), found.date, sides.pop(), strikes.pop(), "us" if "$" in text else "other", None)


def may_be_a_derivative(text: str) -> bool:
    """A fund may have Call in its name, and a number too, but has no date."""
    text = text[:_LONGEST_TEXT]
    has_date = _MONTH_AND_YEAR.search(text)
    sides = _SIDE.findall(text)
    if has_date or _FUND.search(text):
        return bool(has_date and (sides or _EXPIRES.search(text)))
    return any(word for word, _, _ in sides) and bool(re.search(r"\d|^(?:call|put)s?\b|\b(?:call|put)s?$", text, re.I))
