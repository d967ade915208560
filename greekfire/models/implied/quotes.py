"""The forwards that quotes refer to, and how cash dividends are taken out of the quotes."""

import copy
from collections.abc import Sequence

import numpy as np

from greekfire.core.black import deviation_of_log_time_value, log_time_value
from greekfire.core.buckets import shifted_curve
from greekfire.core.curves import Array, Curve
from greekfire.core.errors import Refusal
from greekfire.core.scenarios import TODAY, Scenario
from greekfire.models.dividends import Dividend

_LEAST_DEVIATION = 1e-7


class Forwards:
    """The spot with its cash dividends added back (each grown at the carry since) never drops: call it the gross spot.

    The spot is `kept` times the gross spot less `paid`, where `kept` is the share that proportional dividends leave.
    So a call on the spot is a multiple of one on the gross spot, at a higher strike.
    """

    def __init__(
        self,
        spot: float,
        rate: Curve,
        dividend_yield: Curve,
        dividends: Sequence[Dividend] = (),
        scenario: Scenario = TODAY,
    ) -> None:
        """The scenario may shift the spot, the curves and today. Times still count from the day before that."""
        self.spot_ratio = 1 + scenario.size("spot")
        self.spot = spot * self.spot_ratio
        self.today = scenario.size("today")
        self._rate, self._yield = rate, dividend_yield
        self._shift = scenario.size("rate") - scenario.size("dividend_yield")
        rows = sorted((each.time, each.amount or 0.0, each.fraction or 0.0) for each in dividends if each.time > 0)
        self._dates, self._amounts, fractions = np.array(rows).reshape(-1, 3).T
        self._kept = np.cumprod(np.append(1.0, 1 - fractions))

    def with_more_carry(self, shift: Curve, size: float) -> "Forwards":
        moved = copy.copy(self)
        moved._rate = shifted_curve(self._rate, shift, size)
        return moved

    @property
    def has_dividends(self) -> bool:
        return len(self._dates) > 0

    @property
    def has_cash_dividends(self) -> bool:
        return bool(self._amounts.any())

    def numbers(self) -> list[Array]:
        """All that it is made of, for a cache's key."""
        curves = [each for curve in (self._rate, self._yield) for each in (curve.starts, curve.forwards)]
        return [np.array([self.spot, self._shift, self.today]), *curves, self._dates, self._amounts, self._kept]

    def _growth(self, times: Array) -> Array:
        def from_zero(times: Array) -> Array:
            return self._rate.integral(times) - self._yield.integral(times) + self._shift * times

        # A curve's integral stops at time 0, and a central difference moves today to before that.
        initial = self._rate.initial - self._yield.initial
        return np.exp(from_zero(times) + initial * np.minimum(times, 0) - (initial + self._shift) * self.today)

    def carry(self, times: Array) -> Array:
        """The instantaneous rate less the yield."""
        step = 1e-6
        ends = np.array([times, times + step])
        (rate, later_rate), (income, later_income) = self._rate.integral(ends), self._yield.integral(ends)
        return np.asarray((later_rate - rate - (later_income - income)) / step + self._shift)

    def gross(self, times: Array) -> Array:
        return self.spot * self._growth(times)

    def kept(self, times: Array) -> Array:
        return np.asarray(self._kept[np.searchsorted(self._dates, times, side="right")])

    def paid(self, times: Array) -> Array:
        if not self.has_cash_dividends:
            return np.zeros(np.shape(times))
        dates, amounts = self._dates, self._amounts / self.kept(self._dates)
        worth_today = np.concatenate([[0.0], np.cumsum(amounts / self._growth(dates))])
        return np.asarray(worth_today[np.searchsorted(dates, times, side="right")] * self._growth(times))

    def net(self, times: Array) -> Array:
        """The forward of the spot itself, which quotes refer to."""
        net = self.kept(times) * (self.gross(times) - self.paid(times))
        if (net <= 0).any():
            time = times[net <= 0].min()
            raise Refusal(("market", "dividends"), f"they leave no forward for the quotes at time {time:g}; send less")
        return net

    def log_gross_strikes(self, times: Array, strikes: Array) -> Array:
        return np.asarray(np.log(strikes / self.kept(times) + self.paid(times)))

    def gross_volatilities(self, times: Array, strikes: Array, volatilities: Array) -> Array:
        """The implied volatilities of the same options, seen as options on the gross spot."""
        return self._restated(times, strikes, volatilities, to_gross=True)

    def net_volatilities(self, times: Array, strikes: Array, volatilities: Array) -> Array:
        """The inverse of `gross_volatilities`. NaN where no option on the spot is worth so much."""
        return self._restated(times, strikes, volatilities, to_gross=False)

    def _restated(self, times: Array, strikes: Array, volatilities: Array, *, to_gross: bool) -> Array:
        paid = self.paid(times)
        if not paid.any():
            return volatilities
        net, strikes = self.net(times) / self.kept(times), strikes / self.kept(times)
        terms = [(net, strikes), (net + paid, strikes + paid)]
        (forward, strike), (new_forward, new_strike) = terms if to_gross else reversed(terms)
        root_time = np.sqrt(times - self.today)
        log_share, _ = log_time_value(np.log(strike / forward), np.maximum(volatilities * root_time, _LEAST_DEVIATION))
        log_share = log_share + np.log(np.minimum(forward, strike) / np.minimum(new_forward, new_strike))
        deviations = deviation_of_log_time_value(np.log(new_strike / new_forward), log_share)
        return np.where(paid > 0, deviations / root_time, volatilities)
