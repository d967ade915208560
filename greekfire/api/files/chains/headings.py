"""What vendors call their columns, and which of a header's columns belong to the call and which to the put."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from greekfire.api.files.columns import Columns
from greekfire.api.files.symbols import Option, read_option

# For each role, its headings in lower case and without punctuation. Where a file has two, the earlier is used.
_HEADINGS = {
    "strike": "strike strikeprice strikes strikepx strkpric strikepr exerciseprice optstrikepx k basispreis",
    "expiry": (
        "expiry expirydate expiration expirationdate expiredate expdate exdate expirydt xprydt maturitydate "
        "lasttradedateorcontractmonth expires expire exp maturity tenor term contractmonth verfall"
    ),
    "expiry_time": "expirydatetime expirationdatetime expirationtimestamp expirytimestamp expirytime expirationtime",
    "days": "dte days daystoexpiry daystoexpiration daystomaturity daystoexp tdays expirydays maturitydays",
    "years": "years tyears yearstoexpiry expiryyears maturityyears timetoexpiry timetomaturity ttm tte tau t",
    "option": "option optiontype cpflag callput putcall callorput cp pc right optiontyp optntp opttype type side kind",
    "symbol": (
        "contractsymbol optionsymbol occsymbol osisymbol contractname instrumentname optionroot localsymbol "
        "financialinstrument contractid contract instrument symbol description"
    ),
    "ticker": "ticker",  # the option's symbol in some files and the underlying's in others
    "name": "underlyingsymbol underlyingticker actsymbol tckrsymb",
    "root": "root",
    "underlying": "underlying",  # its name in some files and its price in others
    "bid": "bid bidprice bestbid bestbidprice bidpx pxbid bid1545 bideod closebid geld",
    "ask": "ask askprice offer offerprice bestoffer bestask bestaskprice askpx pxask ask1545 askeod closeask brief",
    "price": (
        "mid midpoint midprice pxmid mark markprice settle settlement settlementprice settleprice settlepr sttlmpric "
        "dailysettlemprice dailysettlementprice pxsettle priorsettle optionprice marketprice premium price"
    ),
    "last": "last lastprice lastsale ltp latest pxlast lasttradeprice lastpric close closeprice clspric",
    "volatility": (
        "impliedvolatility impliedvol implvolatility implvol impvol iv ivm ivol markiv midiv ivmid ivolmid "
        "impliedvolatility1545 volatility sigma"
    ),
    "bid_volatility": "bidiv ivbid",
    "ask_volatility": "askiv ivask",
    "volume": "volume volm tradevolume totalvolume tradedcontracts",
    "vol": "vol",  # a volume beside prices, and a volatility without them
    "traded": "lasttradedate lasttradetime lasttrade lastdate time",
    "date": (
        "valuationdate quotedate datadate asofdate asof pricingdate snapshotdate businessdate tradedate traddt date"
    ),
    "date_time": "quotedatetime quotetime timestamp datetime creationtimestamp snapshottime",
    "spot": (
        "spot spotprice indexprice underlyingprice underlyinglast underlyinglastprice underlyingvalue underlyingclose "
        "stockprice undprice undrlygpric activeunderlyingprice activeunderlyingprice1545 stkpx spotpx s0 s"
    ),
    "spot_bid": "underlyingbid underlyingbid1545 underlyingbideod",
    "spot_ask": "underlyingask underlyingask1545 underlyingaskeod",
    "rate": "zerorate riskfreerate rate",
    "exercise": "exercisestyle exercise style",
    "atm": "atm atmvol",
    "rr25": "rr25 25rr 25drr rr25d 25deltarr",
    "bf25": "bf25 25bf 25dbf bf25d 25deltabf 25fly 25dfly fly25",
    "rr10": "rr10 10rr 10drr rr10d 10deltarr",
    "bf10": "bf10 10bf 10dbf bf10d 10deltabf 10fly 10dfly fly10",
}
_ROLES = {key: (role, rank) for role, keys in _HEADINGS.items() for rank, key in enumerate(keys.split())}
_LONGEST_HEADING = 60
# A column that serves for another where the file lacks that one.
_STANDS_IN = {"ticker": "symbol", "root": "name", "expiry_time": "expiry", "date_time": "date"}

PRICE_ROLES = ("bid", "ask", "price", "last")
FIGURE_ROLES = (*PRICE_ROLES, "volatility", "bid_volatility", "ask_volatility", "atm")
_SIDED_ROLES = (*PRICE_ROLES, "volatility", "volume", "symbol")
_UNNAMED_ROLES = ("ticker", "underlying", "vol", "date", "date_time")
# What the option columns may name: each field's role and side.
FIELDS: dict[str, tuple[str, Option | None]] = {
    **{role: (role, None) for role in _HEADINGS if role not in _UNNAMED_ROLES},
    **{f"{side}_{role}": (role, read_option(side)) for side in ("call", "put") for role in _SIDED_ROLES},
    "valuation_date": ("date", None),
    "valuation_time": ("date_time", None),
}


class Heading(NamedTuple):
    text: str
    role: str
    rank: int
    side: Option | None


class Column(NamedTuple):
    position: int
    heading: str


class Side(NamedTuple):
    """The columns that describe one option of a row, by role."""

    option: Option | None  # None where each row says
    columns: dict[str, Column]


class Layout(NamedTuple):
    sides: list[Side]
    headings: Sequence[str]

    @property
    def relies_on_symbols(self) -> bool:
        return not self.sides[0].columns.keys() & {"strike", "atm"}


def known_headings(cells: Sequence[str], named: Columns) -> int:
    return len(_roles(cells, named))


def _roles(cells: Sequence[str], named: Columns) -> set[str]:
    return {heading.role for cell in cells if (heading := _heading(cell, named))}


def _heading(text: str, named: Columns) -> Heading | None:
    if field := named.field_of(text):
        role, side = FIELDS[field]
        return Heading(text, role, -1, side)
    return _short_heading(text.strip()) if 0 < len(text) <= _LONGEST_HEADING else None


@lru_cache(maxsize=1024)
def _short_heading(text: str) -> Heading | None:
    if text == "Price~":  # Barchart's heading for the underlying's price.
        return Heading(text, "spot", len(_ROLES), None)
    bare = re.sub(r"[._]1$", "", text)  # pandas calls the second Bid column Bid.1.
    for spelling in (bare, re.sub(r"\(.*\)", "", bare)):  # Brackets may hold a side or a unit.
        words = re.findall(r"[a-z0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", spelling).lower())
        for side, rest in _readings(words):
            if rest in _ROLES:
                return Heading(text, *_ROLES[rest], side)
            if side and not rest:
                return Heading(text, "side", 0, side)
    return None


def _readings(words: list[str]) -> list[tuple[Option | None, str]]:
    """The heading whole, and then as a side with the rest: C_BID, Bid (Put), callbid."""
    whole = "".join(words)
    readings: list[tuple[Option | None, str]] = [(None, whole)]
    if words and (side := read_option(words[0])):
        readings.append((side, "".join(words[1:])))
    if words and (side := read_option(words[-1])):
        readings.append((side, "".join(words[:-1])))
    if match := re.fullmatch("(call|put)s?(.+)", whole):
        readings.append((read_option(match[1]), match[2]))
    return readings


def read_layout(cells: Sequence[str], named: Columns, left: Option = "call") -> Layout | None:
    """None if the row is no chain's header. `left` is the option on the left, where the headings do not say."""
    headings = _resolved(
        {position: heading for position, cell in enumerate(cells) if (heading := _heading(cell, named))}
    )
    roles = {heading.role for heading in headings.values()}
    if not (roles & {"strike", "symbol", "ticker"} and roles.intersection(FIGURE_ROLES)) and not roles >= {
        "atm",
        "rr25",
        "bf25",
    }:
        return None
    figures = [heading for heading in headings.values() if heading.role in FIGURE_ROLES]
    stated = [option for option in ("call", "put") if any(heading.side == option for heading in figures)]
    repeats = len({(heading.role, heading.rank, heading.side) for heading in figures}) < len(figures)
    if repeats and not stated:
        first_named = next((heading.side for heading in headings.values() if heading.side), left)
        options: list[Option] = ["call", "put"] if first_named == "call" else ["put", "call"]
        sides = [Side(option, _columns(headings, option, turn)) for turn, option in enumerate(options)]
        return Layout(sides, cells)
    sides = [Side(option, _columns(headings, option, 0)) for option in map(read_option, stated)]
    return Layout(sides or [Side(None, _columns(headings, None, 0))], cells)


def _resolved(headings: dict[int, Heading]) -> dict[int, Heading]:
    """Settles the headings whose meaning depends on whether the file has other columns of prices."""
    has_prices = any(heading.role in PRICE_ROLES for heading in headings.values())
    meanings = {"vol": "volume", "side": "symbol"} if has_prices else {"vol": "volatility", "side": "price"}
    return {
        position: heading._replace(role=meanings[heading.role], rank=len(_ROLES))
        if heading.role in meanings
        else heading
        for position, heading in headings.items()
    }


def _columns(headings: dict[int, Heading], option: Option | None, turn: int) -> dict[str, Column]:
    """Of a heading that appears twice, the first is the left side's and the second, at `turn` 1, the right's."""
    by_role = defaultdict(list)
    for position, heading in headings.items():
        if heading.side in (option, None):
            by_role[heading.role].append(
                ((heading.rank >= 0, heading.side is None, heading.rank), Column(position, heading.text))
            )
    columns = {}
    for role, candidates in by_role.items():
        best = min(merit for merit, _ in candidates)
        equals = [column for merit, column in candidates if merit == best]
        columns[role] = equals[min(turn, len(equals) - 1)]
    for role in _STANDS_IN.keys() & columns.keys():
        columns.setdefault(_STANDS_IN[role], columns[role])
    return columns


def what_a_header_lacks(cells: Sequence[str], named: Columns) -> str:
    roles = _roles(cells, named)
    return "no column of bids and asks, prices or volatilities" if "strike" in roles else "no column of strikes"
