"""The levels that a trade has seen: its market's closes until today, and today's spots from then on."""

from collections.abc import Sequence

import numpy as np

from greekfire.core.business_days import DAY, Days, business_days
from greekfire.core.elapsed import Elapsed
from greekfire.core.errors import Refusal
from greekfire.core.timeline import SAME_DATE, Array, Flags
from greekfire.kernel.lazy import cached_property
from greekfire.models.closes import NO_CLOSES
from greekfire.models.market import Market
from greekfire.products.underlying import AT_A_BARRIER, ObservedLevel

_LEAST_SHARE_OF_DAYS = 0.9  # Holidays that the calendar does not know take fewer.


class Closing:
    """Each asset's spot by time. Times are the trade's own, and count from the day on which it was struck."""

    def __init__(self, market: Market, elapsed: Elapsed) -> None:
        self.market, self.elapsed = market, elapsed
        self.spots = np.array([asset.spot for asset in market.quoted_assets], float)

    def spots_at(self, times: Array) -> Array:
        """A row for each time, with NaN for a close that is missing."""
        if self.elapsed.now is None:
            return np.tile(self.spots, (len(times), 1))
        return self._on(self._days_of(times))

    def missing(self, time: float, assets: Sequence[int] | None = None) -> Refusal:
        """Names the first of these assets, or of all, that has no close at that time."""
        (day,), (spots,) = self._days_of(np.array([time])), self.spots_at(np.array([time]))
        index = next(each for each in assets or range(len(spots)) if np.isnan(spots[each]))
        name = self.market.quoted_assets[index].name or "the underlying"
        place = ("assets", index) if self.market.assets else ()
        message = f'the trade needs the close of {name} on {day}; add it to closes, as "{day}": level'
        return Refusal(("market", *place, "closes"), message)

    @cached_property
    def known(self) -> tuple[Array, Array]:
        """The times of the closes that there are, from the trade's first day until yesterday, and the spots."""
        then, now = self.elapsed.then, self.elapsed.now
        if then and now:
            days = np.unique(np.concatenate([(asset.closes or NO_CLOSES).days for asset in self.market.quoted_assets]))
            if len(days := days[(np.datetime64(then.today) <= days) & (days < np.datetime64(now.today))]):
                return then.ordered_years(days), self._on(days)
        return np.zeros(0), np.zeros((0, len(self.spots)))

    def open_days(self, start: float, end: float) -> int:
        """How many business days there are between two times, and before today."""
        if self.elapsed.now is None:
            return 0
        first, last = self.elapsed.days_of(np.array([start, end]))
        until = min(last + DAY, np.datetime64(self.elapsed.now.today))
        return int(np.busday_count(first, until, busdaycal=business_days(self.elapsed.now.holidays)))

    def _days_of(self, times: Array) -> Days:
        """A count of dates may put one within a weekend. That is no date of a term sheet, and the last close stands."""
        then, days = self.elapsed.then, self.elapsed.days_of(times)
        assert then is not None
        last_open = np.busday_offset(days, 0, "backward", busdaycal=business_days(then.holidays))
        if (last_open == days).all():
            return days
        has_none = np.isnan(self._on(days)).all(axis=1)
        return np.where(has_none & (times - then.years(days) > SAME_DATE), last_open, days)

    def _on(self, days: Days) -> Array:
        assert self.elapsed.now is not None
        closes = np.stack([(asset.closes or NO_CLOSES).on(days) for asset in self.market.quoted_assets], axis=1)
        return np.where((days >= np.datetime64(self.elapsed.now.today))[:, None], self.spots, closes)


class History:
    """The past of one contract's level, in the contract's own times.

    If it `holds_today`, the market is about to be moved, so what is observed today is fixed first, as for a Greek.
    """

    def __init__(self, closing: Closing, level: ObservedLevel, *, holds_today: bool) -> None:
        self.closing, self.level, self.elapsed = closing, level, closing.elapsed
        self.holds_today, self._today = holds_today, closing.elapsed.until_today
        self.is_sparse = False  # An average has been taken over too few closes.

    def is_fixed(self, times: Array) -> Flags:
        ahead = self.elapsed.ahead(times)
        return ahead <= 0 if self.holds_today else ahead < 0

    def to_come(self, times: Array) -> tuple[float, ...]:
        """Those that are not fixed yet, in years from now."""
        return tuple(self.elapsed.ahead(times[~self.is_fixed(times)]).tolist())

    def fixings(self, times: Array) -> Array:
        """The level at those that are fixed. It refuses a missing close."""
        times = times[self.is_fixed(times)]
        levels = self.level.of_rows(self.closing.spots_at(times))
        if np.isnan(levels).any():
            raise self.closing.missing(times[np.isnan(levels)][0])
        return levels

    def watched(self, start: float, end: float, *, with_today: bool = False) -> tuple[Array, Array]:
        """The times and the spots that continuous monitoring has seen between two times, both included."""
        times, spots = self.closing.known
        within = slice(*times.searchsorted([start - SAME_DATE, end + SAME_DATE]))
        times, spots, first = times[within], spots[within], max(start, self._today)
        has_today = with_today or self.holds_today
        if first <= end + SAME_DATE and first < self._today + self.elapsed.shift + (
            SAME_DATE if has_today else -SAME_DATE
        ):
            return np.append(times, first), np.vstack([spots, self.closing.spots])
        return times, spots

    def furthest(self, side: int, spots: Array, asset: int | None = None) -> float:
        """The highest (side 1) or lowest level, or spot of one asset, that these rows prove. Infinite if none do."""
        reached = self.level.bound_of_rows(spots, side) if asset is None else spots[:, asset]
        return float(side * np.fmax.reduce(side * reached, initial=-np.inf))

    def first_hit(
        self, lower: float | None, upper: float | Array | None, dates: Array | None, window: Array
    ) -> tuple[float, bool] | None:
        """When the level first touched a barrier, on its dates or else within the window, and whether that is sure.

        It is not sure on a date whose close is missing. `upper` may have a level for each date.
        """
        if dates is None:
            times, spots = self.watched(*window)
        else:
            spots = self.closing.spots_at(times := dates[self.is_fixed(dates)])
        is_hit = np.zeros(len(times), bool)
        if lower is not None:
            is_hit |= self.level.bound_of_rows(spots, -1) <= lower + AT_A_BARRIER * abs(lower)
        if upper is not None:
            levels = upper[: len(times)] if isinstance(upper, np.ndarray) else upper
            is_hit |= self.level.bound_of_rows(spots, 1) >= levels - AT_A_BARRIER * np.abs(levels)
        may_be_hit = is_hit if dates is None else is_hit | np.isnan(spots).any(axis=1)
        return (float(times[first := may_be_hit.argmax()]), bool(is_hit[first])) if may_be_hit.any() else None

    def integral(self, start: float, expiry: float, *, is_geometric: bool) -> float:
        """Of the level or its logarithm, from `start` until now or expiry, along straight lines between the closes."""
        end = min(self.elapsed.years, expiry)
        if end <= start:
            return 0.0
        times, spots = self.closing.known
        times = np.append(times, self._today)
        levels = self.level.of_rows(np.vstack([spots, self.closing.spots]))
        times, levels = times[~np.isnan(levels)], levels[~np.isnan(levels)]
        if times[0] > start + SAME_DATE:
            raise self.closing.missing(start)
        closes = int(np.sum((start <= times[:-1]) & (times[:-1] <= end)))
        self.is_sparse = closes < _LEAST_SHARE_OF_DAYS * self.closing.open_days(start, end)
        knots = np.concatenate([[start], times[(start < times) & (times < end)], [end]])
        return float(np.trapezoid(np.interp(knots, times, np.log(levels) if is_geometric else levels), knots))
