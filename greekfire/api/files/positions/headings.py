"""What a book's columns are called: by their fields' names, or as brokers head them."""

import difflib
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from greekfire.api.files.columns import Columns
from greekfire.api.files.table import MOST_COLUMNS
from greekfire.api.flat import SECTIONS
from greekfire.core.errors import Refusal, unknown

COLUMNS = ("id", "quantity", "side", "multiplier", "symbol", *SECTIONS["contract"], *SECTIONS["market"])
COLUMNS = tuple(name for name in COLUMNS if name != "as_of")  # A broker's is the day of its statement.

_LONGEST_HEADING = 100
_SYNONYMS = {"trade_id": "id", "qty": "quantity", "maturity": "expiry", "vol": "volatility", "ticker": "name"}
# Each gives way to a column with the field's own name, and to the headings before it here.
_BROKERS_HEADINGS = {
    "symbol": "option_symbol occ_symbol occ osi_symbol contract_symbol financial_instrument instrument contract",
    "quantity": (
        "quantity qty net_quantity net_qty net_position position pos position_size position_qty open_quantity open_qty "
        "quantity_held contracts no_of_contracts number_of_contracts shares no_of_shares number_of_shares shares_held "
        "lots anzahl stück stückzahl quantité cantidad quantidade quantità aantal antal 数量 size units holding"
    ),
    "side": "side buy_sell b_s long_short l_s",
    "multiplier": "multiplier mult contract_multiplier contract_size lot_size",
    "name": "underlying_symbol underlying_ticker underlying",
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
    "long_quantity": "long_quantity long_qty long",
    "short_quantity": "short_quantity short_qty short",
    "expiry_time": "expiry_time expiration_time exp_time",
    "root": "root option_root trading_class",
    "description": "description security_description instrument_description security_name security product",
    "detail": "data_discriminator level_of_detail",
}
_FIELD_OF = {heading: field for field, headings in _BROKERS_HEADINGS.items() for heading in headings.split()}
_FIELDS = tuple(dict.fromkeys((*COLUMNS, "description", "expiry_time", "long_quantity", "short_quantity")))
_MAY_BE_ELSE = ("size", "units", "holding")  # such as the size of a contract
_RANK = {heading: rank for rank, heading in enumerate(_FIELD_OF)}
# What a broker reports of a position, which no price depends on.
_REPORTED = re.compile(
    r"(?:^|_)(?:account|acct|cost_basis|gain|p_l|pnl|unreali[sz]ed|change|chng|cusip|isin"
    r"|(?:market|mkt|current|position)_val(?:ue)?|net_liq|reinvest)(?:_|$)"
    r"|^(?:(?:last|mark|bid|ask|cost|trade|close|avg|average)(?:_price)?|(?:bid|ask|last)_size|open_(?:price|interest)"
    r"|(?:avg|average|unit)_cost"
    r"|price|price_paid|value|code|dte|days|delta|gamma|vega|theta|rho|bp_effect|remarks?|comments?|notes?)$"
)
_OF_A_SIZE = re.compile(r"qty|quantity|contracts|shares|position(?!_val)")
_INDEX = re.compile(r"unnamed:?_\d+")  # What pandas calls a column with no heading.


class Header(NamedTuple):
    read: dict[int, str]  # each field, by its column's position. Several may hold quantities, the surest first
    named: set[int]  # the positions that have a heading, and a row index's
    unknown: dict[int, str]  # headings that were passed over without being understood
    in_percent: set[str]  # fields whose heading holds their % sign
    is_size_sure: bool  # whether a heading can only mean the quantity
    tag: int | None = None  # the position of the column that a report groups by

    @property
    def has_quantity(self) -> bool:
        return not {"quantity", "long_quantity", "short_quantity"}.isdisjoint(self.read.values())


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


class Headings:
    """Reads headers, with what the options columns and ignore say of them."""

    def __init__(self, columns: str | None, ignore: str | None, tag: str | None = None) -> None:
        self._tag = column_name(tag or "")
        self.named = Columns(columns, _FIELDS)
        self._ignored = {column_name(name) for name in (ignore or "").split(",")}

    def fields(self, cells: Sequence[str]) -> set[str]:
        named = (self.named.field_of(cell) or _field(column_name(cell)) for cell in cells[:MOST_COLUMNS] if cell)
        return set(filter(None, named))

    def score(self, cells: Sequence[str]) -> int:
        """Two or more for a row that may be a header. Symbols or strikes alone make a book, given the rest."""
        fields = self.fields(cells)
        names_contracts = bool(fields & {"symbol", "strike"}) or fields >= {"description", "quantity"}
        return len(fields.intersection(COLUMNS)) + names_contracts

    def read(self, cells: Sequence[str], number: int, holds_sides: Callable[[int], bool]) -> Header:
        """A column headed Position may hold quantities, or Long and Short."""
        names = [column_name(cell) for cell in cells[:MOST_COLUMNS]]
        read = {at: field for at, cell in enumerate(cells[:MOST_COLUMNS]) if (field := self.named.field_of(cell))}
        given = set(read.values())
        wanted = [
            (at, name)
            for at, name in enumerate(names)
            if name and at not in read and name not in self._ignored and not _INDEX.fullmatch(name)
        ]
        wanted.sort(key=lambda column: -1 if column[1] in COLUMNS else _RANK.get(_bare(column[1]), 0))
        fields = self.fields(cells)
        is_export = "symbol" in fields or ("description" in fields and not fields & {"strike", "expiry"})
        passed_over = {}
        for at, name in wanted:
            field = _field(name)
            field = "side" if field == "quantity" and name != field and holds_sides(at) else field
            if field and field not in read.values():
                read[at] = field
            elif name in COLUMNS and name not in given:
                raise Refusal(("row", number, name), "this column appears twice; keep one")
            elif field == "quantity" and field not in given and _bare(name) not in _MAY_BE_ELSE:
                read[at] = field
            elif name == self._tag:
                continue
            elif field or not _REPORTED.search(_bare(name)) or _OF_A_SIZE.search(name):
                if not field and (not is_export or difflib.get_close_matches(name, COLUMNS, cutoff=0.85)):
                    fix = "To say what a column holds, name it in the option columns; to skip it, in the option ignore"
                    raise Refusal(("row", number, name), f"{unknown('column', name, COLUMNS)}. {fix}")
                passed_over[at] = cells[at].strip()[:_LONGEST_HEADING]
        sizes = [at for at, field in read.items() if field.endswith("quantity")]
        return Header(
            read,
            named={0, *(at for at, name in enumerate(names) if name)},
            unknown=passed_over,
            in_percent={field for at, field in read.items() if "%" in names[at]},
            is_size_sure="quantity" in given or any(_bare(names[at]) not in _MAY_BE_ELSE for at in sizes),
            tag=next((at for at, name in (*enumerate(names), *read.items()) if name and name == self._tag), None),
        )
