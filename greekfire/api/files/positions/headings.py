"""What a book's columns are called: by their fields' names, or as brokers head them."""

import difflib
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from greekfire.api.files.table import MOST_COLUMNS
from greekfire.api.flat import SECTIONS
from greekfire.core.errors import Refusal, unknown

COLUMNS = ("id", "quantity", "side", "multiplier", "symbol", *SECTIONS["contract"], *SECTIONS["market"])
COLUMNS = tuple(name for name in COLUMNS if name not in ("trade_date", "as_of"))  # A broker means other things.

_LONGEST_HEADING = 100
_SYNONYMS = {"trade_id": "id", "qty": "quantity", "maturity": "expiry", "vol": "volatility", "ticker": "name"}
# Each gives way to a column with the field's own name, and to the headings before it here.
_BROKERS_HEADINGS = {
    "symbol": "option_symbol occ_symbol occ osi_symbol contract_symbol financial_instrument instrument contract",
    "quantity": "quantity qty position pos contracts shares lots",
    "side": "side buy_sell b_s long_short l_s",
    "multiplier": "multiplier mult contract_multiplier contract_size lot_size",
    "name": "underlying_symbol underlying_ticker underlying root",
    "option": "call_put put_call c_p p_c cp right option_type",
    "strike": "strike strike_price",
    "expiry": "expiry expiration_date expiry_date exp_date maturity_date expiration exp",
    "type": "exercise_style style",
    "spot": "spot spot_price",
    # These are no fields: they help to tell what a row is, or serve where no market does.
    "quoted_spot": "underlying_price underlying_last_price underlying_last",
    "quoted_volatility": "implied_volatility implied_vol impl_vol iv",
    "asset_class": "asset_class asset_category asset_type security_type sec_type instrument_type",
    "currency": "currency currency_primary ccy",
    "detail": "data_discriminator level_of_detail",
}
_FIELD_OF = {heading: field for field, headings in _BROKERS_HEADINGS.items() for heading in headings.split()}
_RANK = {heading: rank for rank, heading in enumerate(_FIELD_OF)}
# What a broker reports of a position, which no price depends on.
_REPORTED = re.compile(
    r"(?:^|_)(?:account|acct|description|cost_basis|gain|p_l|pnl|unreali[sz]ed|change|chng|cusip|isin"
    r"|(?:market|mkt|current|position)_val(?:ue)?|net_liq|reinvest)(?:_|$)"
    r"|^(?:(?:last|mark|bid|ask|cost|trade|close|open|avg|average)(?:_price)?|(?:avg|average|unit)_cost"
    r"|price|price_paid|value|code|dte|days|delta|gamma|vega|theta|rho|bp_effect|remarks?|comments?|notes?)$"
)
_INDEX = re.compile(r"unnamed:?_\d+")  # What pandas calls a column with no heading.


class Header(NamedTuple):
    read: dict[int, str]  # each field, by its column's position
    named: set[int]  # the positions that have a heading, and a row index's
    unknown: list[str]  # headings that were passed over without being understood
    in_percent: set[str]  # fields whose heading holds their % sign


def column_name(cell: str) -> str:
    """The headings "Dividend Yield" and "dividendYield" both name dividend_yield."""
    bare = cell[:_LONGEST_HEADING].strip(" \t\xa0\ufeff\u200b")
    name = re.sub(r"[\s_-]+|(?<=[a-z])(?=[A-Z])", "_", bare).lower()
    return _SYNONYMS.get(name, name)


def _bare(name: str) -> str:
    """Without a unit or a gloss, as in "Qty (Quantity)" and "Strike $"."""
    return re.sub(r"[\W_]+", "_", re.sub(r"\((?:quantity|[$%#€£]|usd|eur|years?)\)", "", name)).strip("_")


def _field(name: str) -> str | None:
    if name in COLUMNS:
        return name
    bare = _bare(name)
    field = _FIELD_OF.get(bare) or _SYNONYMS.get(bare) or (bare if bare in COLUMNS else None)
    return None if "%" in name and field in ("quantity", "strike", "spot") else field


def fields_named(cells: Sequence[str]) -> set[str]:
    return {field for cell in cells[:MOST_COLUMNS] if cell and (field := _field(column_name(cell)))}


def header_score(cells: Sequence[str]) -> int:
    """Two or more for a row that may be the header. Symbols or strikes alone make a book, given the rest beside it."""
    fields = fields_named(cells)
    return len(fields.intersection(COLUMNS)) + bool(fields & {"symbol", "strike"})


def read_header(cells: Sequence[str], number: int, ignored: Collection[str]) -> Header:
    names = [column_name(cell) for cell in cells[:MOST_COLUMNS]]
    wanted = [
        (at, name) for at, name in enumerate(names) if name and name not in ignored and not _INDEX.fullmatch(name)
    ]
    wanted.sort(key=lambda column: -1 if column[1] in COLUMNS else _RANK.get(_bare(column[1]), 0))
    is_export = any(_field(name) == "symbol" for _, name in wanted)
    header = Header({}, {0, *(at for at, name in enumerate(names) if name)}, [], set())
    for at, name in wanted:
        field = _field(name)
        if field and field not in header.read.values():
            header.read[at] = field
            header.in_percent.update([field] if "%" in name else [])
        elif name in COLUMNS:
            raise Refusal(("row", number, name), "this column appears twice; keep one")
        elif field or not _REPORTED.search(_bare(name)):
            if not field and (not is_export or difflib.get_close_matches(name, COLUMNS, cutoff=0.85)):
                advice = f"{unknown('column', name, COLUMNS)}. To skip a column, name it in the option ignore"
                raise Refusal(("row", number, name), advice)
            header.unknown.append(cells[at].strip()[:_LONGEST_HEADING])
    return header
