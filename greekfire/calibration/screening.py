"""Turns prices into implied volatilities, and leaves out the quotes that are stale or that tell nothing."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from greekfire.calibration.american import EarlyExercise
from greekfire.calibration.carry import Carry
from greekfire.calibration.chain import Chain, Mask, Rows
from greekfire.calibration.forwards import remove_premiums
from greekfire.calibration.outliers import outliers
from greekfire.calibration.surface import highest_volatility
from greekfire.core.black import Array, black_price, black_vega, implied_deviation, intrinsic_value

_LEAST_VOLATILITY = 1e-4
_AT_THE_MONEY = 5  # quotes
_PREMIUM_ERROR = 0.25  # The share of a premium that may be wrong, since it depends on the model.
_TREE_ERROR = 2e-5  # Of the forward, which the premiums have moved.
_PARITY_SPREADS = 2.0
_PARITY_SCATTERS = 5.0
# In the money, a quote is used if its price is known to within this share of its time value.
_SHARE_BESIDE_A_TWIN = 0.1
_SHARE_ALONE = 0.5
_HARMLESS_SHARE = 0.01  # Beside a twin, the error of its premium must be within this share, or within its spread.
# In the money, a price without a spread must also give its volatility to within this.
_VOLATILITY_PRECISION = 0.01


class Volatilities(NamedTuple):
    """A row for each quote of the chain. NaN where there is none."""

    forwards: Array
    middles: Array
    bids: Array
    asks: Array


def screen(chain: Chain, carry: Carry, is_american: bool, checkpoint: Callable[[], None]) -> Volatilities:
    forwards = carry.forward(chain.expiries)
    forwards[~(chain.is_live & (forwards > 0))] = np.nan
    if is_american:
        _remove_every_premium(chain, carry, checkpoint)
    screening = _Screening(chain, forwards, carry.discount(chain.expiries), is_american)
    screening.check_bounds()
    # The quotes out of the money are the fresher, so they are cleaned first and then judge the others.
    screening.check_neighbours(~screening.is_in_the_money, checkpoint)
    screening.check_in_the_money()
    screening.check_neighbours(chain.is_live, checkpoint)
    return screening.volatilities


def _remove_every_premium(chain: Chain, carry: Carry, checkpoint: Callable[[], None]) -> None:
    pairs = chain.pairs()
    remove_premiums(chain, carry, pairs, checkpoint)
    alone = np.setdiff1d(np.flatnonzero(chain.is_priced), np.concatenate(pairs))
    chain.premiums[alone] = EarlyExercise(chain, carry, checkpoint).implied(alone)[1]


class _Screening:
    """Finds the quotes to leave out. Its prices are European and undiscounted."""

    def __init__(self, chain: Chain, forwards: Array, discounts: Array, is_american: bool) -> None:
        self._chain = chain
        self._forwards = forwards
        self._root_times = np.sqrt(np.where(chain.is_live, chain.expiries, np.nan))
        self._prices = chain.european_prices / discounts
        self._noise = chain.noise / discounts
        self._premium_errors = _PREMIUM_ERROR * chain.premiums / discounts + is_american * _TREE_ERROR * forwards
        intrinsic = intrinsic_value(forwards, chain.strikes, chain.is_call)
        self._time_values = self._prices - intrinsic
        self.is_in_the_money = (intrinsic > 0) & chain.is_priced
        half_spreads = chain.half_spreads / discounts
        self.volatilities = Volatilities(
            forwards=forwards,
            middles=np.where(chain.is_priced, self._implied(self._prices), chain.quoted_volatilities),
            bids=self._implied(self._prices - half_spreads),
            asks=self._implied(self._prices + half_spreads),
        )

    def _implied(self, prices: Array) -> Array:
        return implied_deviation(prices, self._forwards, self._chain.strikes, self._chain.is_call) / self._root_times

    def check_bounds(self) -> None:
        chain, middles = self._chain, self.volatilities.middles
        is_too_high = chain.prices > np.where(chain.is_call, self._forwards, chain.strikes) / 2
        is_too_high &= ~(self._time_values <= 0) & ~(np.isnan(self._time_values) & self.is_in_the_money)
        chain.leave_out(np.isnan(middles) & is_too_high, "outside its bounds: the price is above the most it can pay")
        chain.leave_out(np.isnan(middles), "outside its bounds: the price is no more than its intrinsic value")
        for rows in chain.by_expiry(chain.used):
            nearest = rows[np.argsort(np.abs(np.log(chain.strikes[rows] / self._forwards[rows])))[:_AT_THE_MONEY]]
            highest = highest_volatility(np.median(middles[nearest]), chain.expiries[rows[0]])
            is_in_range = (middles[rows] >= _LEAST_VOLATILITY) & (middles[rows] <= highest)
            chain.leave_out(rows[~is_in_range], f"extreme volatility: not from {_LEAST_VOLATILITY:g} to {highest:.3g}")

    def check_in_the_money(self) -> None:
        """Such a price is mostly intrinsic value. It is used only if what remains is known well enough."""
        chain = self._chain
        pairs = chain.pairs()
        call_is_in = self.is_in_the_money[pairs.calls]
        inside = np.where(call_is_in, pairs.calls, pairs.puts)
        twins = np.where(call_is_in, pairs.puts, pairs.calls)
        uncertainty = self._noise + self._premium_errors
        has_spread = np.isfinite(chain.half_spreads)
        room = np.where(has_spread, _PARITY_SPREADS, _PARITY_SCATTERS) * uncertainty
        gaps = np.abs(self._time_values[inside] - self._time_values[twins])
        # The curves are rounded, which moves the forward a little.
        breaks_parity = gaps > room[inside] + room[twins] + 1e-6 * self._forwards[inside] * chain.expiries[inside]
        chain.leave_out(inside[breaks_parity], "off parity: it is stale, or the market's forward is not the quotes'")

        is_vague = uncertainty[inside] > _SHARE_BESIDE_A_TWIN * self._time_values[twins]
        is_vague &= uncertainty[inside] > uncertainty[twins]
        harmless = np.maximum(self._noise[inside], _HARMLESS_SHARE * self._time_values[twins])
        is_vague |= self._premium_errors[inside] > harmless
        chain.leave_out(inside[is_vague], "in the money: the other option at this strike gives the volatility better")

        vegas = black_vega(self._forwards, chain.strikes, self.volatilities.middles * self._root_times)
        is_vague = uncertainty > _SHARE_ALONE * self._time_values
        is_vague |= ~has_spread & (uncertainty > _VOLATILITY_PRECISION * vegas * self._root_times)
        chain.leave_out(self.is_in_the_money & is_vague, "in the money: too little of its price is time value")

    def check_neighbours(self, chosen: Mask, checkpoint: Callable[[], None]) -> None:
        for rows in self._chain.by_expiry(chosen & self._chain.used):
            checkpoint()
            reason = "stale: it is far from the quotes at nearby strikes, and in arbitrage with them"
            self._chain.leave_out(rows[self._outliers(rows)], reason)

    def _outliers(self, rows: Rows) -> Mask:
        forward = float(self._forwards[rows[0]])
        root_time = self._root_times[rows[0]]
        strikes = self._chain.strikes[rows]
        volatilities = self.volatilities.middles[rows]
        uncertainty = np.where(self._chain.is_priced[rows], self._noise[rows] + self._premium_errors[rows], 0.0)
        vegas = black_vega(forward, strikes, volatilities * root_time) * root_time
        calls = black_price(forward, strikes, volatilities * root_time, True)
        widths = uncertainty / np.maximum(vegas, 1e-300)
        has_spread = np.isfinite(self._chain.half_spreads[rows])
        return outliers(strikes / forward, calls / forward, uncertainty / forward, volatilities, widths, has_spread)
