"""A fitted market beside the quotes that it came from."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from greekfire.calibration.carry import Carry
from greekfire.calibration.chain import Chain
from greekfire.calibration.inputs import Quote
from greekfire.calibration.results import Fit, FittedQuote
from greekfire.calibration.screening import Volatilities
from greekfire.core.black import Array, black_price
from greekfire.core.estimates import Notice

_POOR_FIT = 0.02
_ROWS_BETWEEN_CHECKPOINTS = 4096


class Comparison:
    """Compares the fitted market with each quote.

    `volatilities` are the fitted market's, and `premiums` what early exercise adds to its prices.
    """

    def __init__(self, chain: Chain, carry: Carry, implied: Volatilities, volatilities: Array, premiums: Array) -> None:
        self._chain = chain
        self._implied = implied
        self._volatilities = volatilities
        deviations = volatilities * np.sqrt(np.abs(chain.expiries))
        undiscounted = black_price(implied.forwards, chain.strikes, deviations, chain.is_call)
        self._prices = carry.discount(chain.expiries) * undiscounted + premiums
        self._errors = np.abs(volatilities - implied.middles)
        self._is_inside = np.abs(self._prices - chain.prices) <= chain.half_spreads + 1e-9 * chain.prices

    def rows(self, quotes: Sequence[Quote], progress: Callable[[float], None]) -> tuple[FittedQuote, ...]:
        implied = self._implied
        figures = np.column_stack([implied.bids, implied.middles, implied.asks, self._volatilities, self._prices])
        rows = []
        for index, quote in enumerate(quotes):
            if index % _ROWS_BETWEEN_CHECKPOINTS == 0:
                progress(index / len(quotes))
            bid, middle, ask, fitted, price = (x if math.isfinite(x) else None for x in figures[index].tolist())
            rows.append(
                FittedQuote(
                    expiry=quote.expiry,
                    strike=quote.strike,
                    option=quote.option,
                    bid=quote.bid,
                    ask=quote.ask,
                    volatility=middle,
                    bid_volatility=bid,
                    ask_volatility=ask,
                    fitted_volatility=fitted,
                    fitted_price=price,
                    left_out=self._chain.reasons[index],
                )
            )
        return tuple(rows)

    def fit(self) -> Fit:
        used = self._chain.used
        has_spread = used & np.isfinite(self._chain.half_spreads)
        return Fit(
            used=int(used.sum()),
            rms_volatility_error=math.sqrt(np.nanmean(self._errors[used] ** 2)),
            max_volatility_error=float(np.nanmax(self._errors[used])),
            share_inside_spread=float(self._is_inside[has_spread].mean()) if has_spread.any() else None,
        )

    def notices(self) -> list[Notice]:
        chain, implied = self._chain, self._implied
        beyond_spread = np.fmax(implied.bids - self._volatilities, self._volatilities - implied.asks)
        misses = np.where(self._is_inside, 0.0, np.fmin(np.abs(beyond_spread), self._errors))
        misses = np.where(chain.used, np.nan_to_num(misses), 0.0)
        typical = math.sqrt(np.mean(misses[chain.used] ** 2))
        if typical <= _POOR_FIT:
            return []
        worst = int(misses.argmax())
        message = (
            f"The market misses the quotes by {100 * typical:.1f} points of volatility (rms, beyond any spread), and "
            f"by {100 * misses[worst]:.1f} at strike {chain.strikes[worst]:g} and {chain.expiries[worst]:.4g} years."
        )
        return [Notice(code="poor_fit", message=message)]
