"""Chooses what each option is quoted by: its bid and ask, a price, or a volatility."""

import datetime
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from greekfire.api.files.chains.listings import Cells, Listing, Unreadable
from greekfire.api.files.chains.options import ask_for
from greekfire.api.files.chains.scan import Entry
from greekfire.api.files.chains.units import fraction, in_fractions
from greekfire.core.errors import Refusal, quote
from greekfire.core.estimates import Notice

# Best first, each with the columns that it needs.
_SOURCES = {
    "spread": ("bid", "ask"),
    "price": ("price",),
    "last": ("last",),
    "volatility": ("volatility",),
    "volatility_spread": ("bid_volatility", "ask_volatility"),
}
_LEAST_SHARE = 0.1  # Outside trading hours, Yahoo shows a bid on only a few forgotten options.


class Prices:
    def __init__(
        self, listings: Sequence[Listing], cells: Cells, today: datetime.date | None, notices: list[Notice]
    ) -> None:
        entries = [listing.entry for listing in listings]
        self._cells = cells
        self._today = today
        self._sources = _sources_in_use(entries, cells, notices)
        self._has_volumes = any(cells.positive(entry, "volume") for entry in entries)
        self.are_volatilities = self._sources[0].startswith("volatility")
        role = "bid_volatility" if self._sources[0] == "volatility_spread" else "volatility"
        self._volatility_unit = in_fractions(
            entries, role, cells, "volatility", notices if self.are_volatilities else []
        )
        if not self.are_volatilities:
            _check_sides(listings, cells, _SOURCES[self._sources[0]][-1])

    def of(self, listing: Listing) -> dict[str, Any]:
        """The fields of its quote. A worse source is used only where the row has nothing under a better one."""
        entry = listing.entry
        source = next((name for name in self._sources if entry.cells.keys() & _SOURCES[name]), None)
        if source is None:
            raise Unreadable("no price: its cells are blank")
        if source.startswith("volatility"):
            return self._volatility(entry, _SOURCES[source])
        if listing.option is None:
            raise Unreadable("unreadable: nothing says whether it is a call or a put")
        if source == "spread":
            return self._spread(entry)
        if source == "last":
            self._check_traded_today(entry)
        return {"price": self._cells.number(entry, source) or 0.0}

    def _spread(self, entry: Entry) -> dict[str, Any]:
        # Interactive Brokers writes -1 for a side that is not quoted.
        bid, ask = (max(self._cells.number(entry, role) or 0.0, 0.0) for role in ("bid", "ask"))
        if "bid" not in entry.cells:
            raise Unreadable("no bid")
        if bid and not ask:
            raise Unreadable("no ask")
        return {"bid": bid, "ask": ask}

    def _volatility(self, entry: Entry, roles: Sequence[str]) -> dict[str, Any]:
        values = [fraction(entry, role, self._cells, self._volatility_unit) or 0.0 for role in roles]
        if min(values) < 1e-4:  # Vendors write 0 or 0.00001 where they found none.
            raise Unreadable("no volatility")
        return {"volatility": sum(values) / len(values)}

    def _check_traded_today(self, entry: Entry) -> None:
        traded = self._cells.day(entry, "traded")
        if traded and self._today:
            if traded < self._today:
                raise Unreadable(f"stale: last traded on {traded}")
        elif self._has_volumes and "volume" in entry.side.columns and not self._cells.positive(entry, "volume"):
            raise Unreadable("stale: it has no volume, so its last price is from an earlier day")


def _sources_in_use(entries: Sequence[Entry], cells: Cells, notices: list[Notice]) -> list[str]:
    """The best that the file has enough of, and those after it."""
    counts = {
        name: sum(all(role in entry.cells and cells.positive(entry, role) for role in roles) for entry in entries)
        for name, roles in _SOURCES.items()
    }
    names = list(_SOURCES)
    first = next(name for name in names if counts[name] >= _LEAST_SHARE * max(counts.values()))
    if first != "spread" and any("bid" in entry.side.columns for entry in entries):
        role = _SOURCES[first][0]
        heading = next(entry.heading(role) for entry in entries if role in entry.cells)
        message = (
            f"only {counts['spread']:,} of {len(entries):,} options have a bid and an ask, so the column "
            f"{quote(heading)} is fitted instead; a chain downloaded in trading hours gives a better fit"
        )
        notices.append(Notice(code="no_bids", message=message))
    in_use = names[names.index(first) :]
    # A vendor's volatilities rest on its own forwards, so they are not mixed with the prices that they came from.
    return [name for name in in_use if name.startswith("volatility") == first.startswith("volatility")]


def _check_sides(listings: Sequence[Listing], cells: Cells, role: str) -> None:
    """Calls get cheaper as the strike rises, and puts dearer. Mostly the reverse means that they were mistaken."""
    if listings and not any(listing.option for listing in listings):
        lack = "nothing says which options are calls and which are puts. Add a column option, or if they are all alike"
        raise ask_for("option", lack, "call")
    curves = defaultdict(list)
    for listing in listings:
        if listing.option and listing.strike and (price := cells.positive(listing.entry, role)):
            curves[listing.expiry, listing.option].append((listing.strike, price))
    steps = [
        (after < before) == (option == "call")
        for (_, option), curve in curves.items()
        for (low, before), (high, after) in pairwise(sorted(curve))
        if low < high and before != after
    ]
    if len(steps) >= 4 and sum(steps) < len(steps) / 4:
        raise Refusal(
            (),
            "the prices read as calls' rise with the strike, or those read as puts' fall; "
            "put the calls on the left, or name the columns call_bid, call_ask, put_bid and put_ask",
        )
