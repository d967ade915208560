"""Whether a chain's premiums are in cash, or in units of the underlying, as Deribit's are in the coin."""

import math
import re
from collections.abc import Sequence

import numpy as np

from greekfire.api.files.chains.listings import Listing
from greekfire.api.files.chains.options import PremiumUnit, ask_for
from greekfire.calibration.chain import Chain, chain_of, runs
from greekfire.calibration.inputs import Quote
from greekfire.core.black import implied_deviation
from greekfire.core.estimates import Notice
from greekfire.kernel.checkpoints import with_checkpoints

_COIN = re.compile(r"(?:BTC|XBT|ETH|SOL|XRP|BNB|DOGE|ADA|LTC|AVAX|TRX|MATIC)(?:[-_/]?USD[CT]?)?")
_LIKE_ONE = 0.35  # In logs: how far a discount factor, or the spot over a forward, may be from 1.
_LEAST_VOLATILITY = 0.002
_COINS_VOLATILITIES = (0.1, 4.0)


def in_cash(
    quotes: Sequence[Quote], listings: Sequence[Listing], spot: float, sent: PremiumUnit | None, notices: list[Notice]
) -> Sequence[Quote]:
    if (sent or _unit_shown(chain_of(quotes), spot, _is_a_coins(listings[0]))) == "cash":
        return quotes
    if not sent:
        message = (
            f"the prices are taken to be in the coin, and were multiplied by the spot of {spot:.8g}; "
            "send premium_unit=coin to confirm"
        )
        notices.append(Notice(code="check_units", message=message))
    return [
        each.model_copy(update={name: x * spot for name in ("bid", "ask", "price") if (x := getattr(each, name))})
        for each in with_checkpoints(quotes)
    ]


def _is_a_coins(listing: Listing) -> bool:
    return bool((listing.symbol and listing.symbol.venue == "crypto") or _COIN.fullmatch(listing.underlying or ""))


def _unit_shown(chain: Chain, spot: float, is_a_coins: bool) -> PremiumUnit:
    """Put-call parity is proof, unless the spot is near 1. Volatilities only show which reading is absurd."""
    if not (chain.used & chain.is_priced).any():
        return "cash"
    if slope := _slope_of_parity(chain):
        may_be_cash, may_be_coin = (abs(math.log(slope * unit)) < _LIKE_ONE for unit in (1, spot))
        is_proved = True
    else:
        low, high = _COINS_VOLATILITIES
        as_cash, as_coin = (_typical_volatility(chain, spot, unit) for unit in (1, spot))
        may_be_cash = low < as_cash < high if is_a_coins else as_cash > _LEAST_VOLATILITY
        may_be_coin = low < as_coin < high
        is_proved = is_a_coins
    if may_be_coin and not may_be_cash and is_proved:
        return "coin"
    if (may_be_cash and not may_be_coin) or (not is_a_coins and (may_be_cash or not may_be_coin)):
        return "cash"
    lack = "the prices do not show whether they are in cash or in the coin, as units of the underlying. For the coin"
    raise ask_for("premium_unit", lack, "coin")


def _slope_of_parity(chain: Chain) -> float | None:
    """What a call less a put loses for each unit of strike: about 1 in cash, and 1 over the forward in the coin."""
    pairs = chain.pairs()
    strikes = chain.strikes[pairs.calls]
    differences = chain.prices[pairs.calls] - chain.prices[pairs.puts]
    slopes: list[float] = []
    for run in with_checkpoints(runs(chain.expiries[pairs.calls])):
        steps = np.diff(strikes[run])
        slopes.extend(-np.diff(differences[run])[steps > 0] / steps[steps > 0])
    typical = float(np.median(slopes)) if slopes else 0.0
    return typical if typical > 0 else None


def _typical_volatility(chain: Chain, spot: float, unit: float) -> float:
    """Of the options nearest the money. A price that no volatility gives counts as 0."""
    rows = np.flatnonzero(chain.used & chain.is_priced)
    rows = rows[np.argsort(np.abs(np.log(chain.strikes[rows] / spot)))[: 1 + len(rows) // 2]]
    forwards = np.full(len(rows), spot)
    deviations = implied_deviation(chain.prices[rows] * unit, forwards, chain.strikes[rows], chain.is_call[rows])
    return float(np.median(np.nan_to_num(deviations) / np.sqrt(chain.expiries[rows])))
