"""Option symbols, which name an underlying, an expiry, a strike and call or put."""

import datetime
import re
from typing import Literal, NamedTuple

from greekfire.api.files.dates import month_number

Option = Literal["call", "put"]
Venue = Literal["us", "crypto", "other"]

_LONGEST_SYMBOL = 64
_PARTS = {
    "ROOT": r"(?P<root>[A-Z][A-Z0-9./_]{0,11}?)",
    "YYYY": r"20(?P<year>\d\d)",
    "YY": r"(?P<year>\d\d)",
    "MMM": r"(?P<month>[A-Z]{3})",
    "MM": r"(?P<month>\d\d)",
    "DD": r"(?P<day>\d\d)",
    "M": r"(?P<month>\d\d?)",
    "D": r"(?P<day>\d\d?)",
    "SIDE": r"(?P<side>[CP])",
    "STRIKE": r"(?P<strike>\d{1,7}(?:\.\d{1,4})?)",
}
_FORMS: list[tuple[Venue, str]] = [
    ("us", r"(?:O:)?<ROOT> *<YY><MM><DD><SIDE>(?P<thousandths>\d{8})"),  # OCC: SPXW  260313C06590000
    ("us", r"[.-]?<ROOT> ?<YY><MM><DD><SIDE><STRIKE>"),  # thinkorswim: .SPXW260313C6590
    ("us", r".*\(<ROOT><YY><DD>(?P<letter>[A-X])<STRIKE>(?:-(?P<exchange>\w))?\)"),  # Cboe: 18 Dec 100.00 (SPX1821L100)
    ("us", r"<ROOT><YY><DD>(?P<letter>[A-X])<STRIKE>(?:-(?P<exchange>\w))?"),
    ("us", r"\$?<ROOT>\|<YYYY><MM><DD>\|<STRIKE>W?<SIDE>"),  # Barchart: AAPL|20260320|250.00C
    ("us", r"<ROOT> <MM>/<DD>/<YYYY> <STRIKE> <SIDE>"),  # Schwab: AAPL 03/20/2026 250.00 C
    ("us", r"<ROOT> <D><MMM><YY> <STRIKE> <SIDE>"),  # Interactive Brokers: AAPL 18DEC26 260 C
    ("us", r"<ROOT> <MMM> <D> (?:'|20)<YY> \$?<STRIKE> <SIDE>(?:ALL|UT)"),  # E*TRADE: AAPL Jan 17 '25 $150 Call
    ("crypto", r"<ROOT>-<D><MMM><YY>-<STRIKE>-<SIDE>"),  # Deribit: BTC-27MAR26-70000-C
    ("crypto", r"<ROOT>(?:-USD)?-<YY><MM><DD>-<STRIKE>-<SIDE>"),  # BTC-USD-260327-70000-C
    ("other", r"<ROOT>(?: [A-Z]{2})? <M>/<D>/<YY> <SIDE><STRIKE>(?: INDEX| EQUITY)?"),  # Bloomberg: SPX 9/18/26 C7635
    ("other", r"<ROOT>(?: \(\w+\))? <MMM><DD>'<YY> <STRIKE> <SIDE>(?:ALL|UT)(?: .*)?"),  # SPX Mar20'26 6600 CALL
]
_PATTERNS = [
    (venue, re.compile(re.sub(r"<([A-Z]+)>", lambda part: _PARTS[part[1]], form), re.ASCII)) for venue, form in _FORMS
]
_OPTION_WORDS: dict[str, Option] = {
    **dict.fromkeys(("c", "ce", "call", "calls", "kaufoption", "认购", "看涨", "コール"), "call"),
    **dict.fromkeys(("p", "pe", "put", "puts", "verkaufsoption", "认沽", "看跌", "プット"), "put"),
}
# Cboe lists an index's weekly, quarterly and afternoon options under roots of their own.
_INDEX_OF_ROOT = {
    "SPXW": "SPX",
    "SPXQ": "SPX",
    "SPXPM": "SPX",
    "NDXP": "NDX",
    "RUTW": "RUT",
    "RUTQ": "RUT",
    "VIXW": "VIX",
}


class Symbol(NamedTuple):
    root: str
    expiry: datetime.date
    option: Option
    strike: float
    venue: Venue
    exchange: str | None  # set where the quote is one exchange's, and not the best of all


def read_option(word: str) -> Option | None:
    return _OPTION_WORDS.get(word.lower().removesuffix("."))


def underlying_of(root: str) -> str:
    name = root.lstrip("^$._").upper()
    return _INDEX_OF_ROOT.get(name, name)


def is_adjusted(root: str) -> bool:
    """After a split or a merger, a US listing's old contracts get a digit after their root."""
    return bool(re.fullmatch(r"[A-Z]{1,6}[1-9]", root))


def read_symbol(cell: str) -> Symbol | None:
    text = cell.upper() if len(cell) <= _LONGEST_SYMBOL else ""
    for venue, pattern in _PATTERNS:
        if (match := pattern.fullmatch(text)) and (symbol := _symbol(match.groupdict(), venue)):
            return symbol
    return None


def _symbol(parts: dict[str, str], venue: Venue) -> Symbol | None:
    if "letter" in parts:  # A to L are the calls of January to December, and M to X the puts.
        is_put, months_before = divmod(ord(parts["letter"]) - ord("A"), 12)
        month = months_before + 1
    else:
        is_put = parts["side"] == "P"
        month = int(parts["month"]) if parts["month"].isdigit() else month_number(parts["month"]) or 0
    try:
        expiry = datetime.date(2000 + int(parts["year"]), month, int(parts["day"]))
    except ValueError:
        return None
    strike = int(parts["thousandths"]) / 1000 if "thousandths" in parts else float(parts["strike"])
    return Symbol(parts["root"], expiry, "put" if is_put else "call", strike, venue, parts.get("exchange"))
