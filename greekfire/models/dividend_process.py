"""An asset's discrete dividends, lowered onto a timeline."""

from typing import NamedTuple

import numpy as np

from greekfire.core.params import table
from greekfire.core.timeline import Timeline
from greekfire.kernel.value import Table, Value
from greekfire.models.law import Law
from greekfire.models.market_model import AssetModel


class DividendProcess(NamedTuple):
    """Discrete dividends, by step. On one date, a fraction comes off before cash does."""

    cash: Table | None
    log_kept: Table | None  # the log of the share of the spot that proportional dividends leave
    can_exhaust_spot: bool  # so that its floor at zero is a kink that matters

    def add(self, law: Law, index: Value) -> Law:
        if self.log_kept is not None:
            drop = self.log_kept[index]
            law = law._replace(log_jump=drop if law.log_jump is None else law.log_jump + drop)
        return law if self.cash is None else law._replace(dividend=self.cash[index])


def lower_dividends(asset: AssetModel, timeline: Timeline, volatility: float) -> DividendProcess | None:
    if not (paid := [each for each in asset.dividends if each.time <= timeline.horizon]):
        return None
    dates = np.array([each.time for each in paid])
    amounts = np.array([each.amount or 0.0 for each in paid])
    log_kept = np.log1p([-(each.fraction or 0.0) for each in paid])

    deviations = 7 if asset.volatility.is_lognormal else 12
    carry = asset.rate.forwards.min() - asset.dividend_yield.forwards.max() - (asset.quanto_drag or 0.0) * volatility
    fall = deviations * volatility * np.sqrt(dates.max()) - min(carry, 0) * dates.max() - log_kept.sum()
    cash, fractions = (
        table(np.bincount(timeline.steps_ending_on(dates), each, timeline.count), market_input=True)
        for each in (amounts, log_kept)
    )
    return DividendProcess(
        cash=cash if any(each.amount is not None for each in paid) else None,
        log_kept=fractions if any(each.fraction is not None for each in paid) else None,
        can_exhaust_spot=asset.jumps is not None or bool(amounts.sum() > asset.spot * np.exp(-fall)),
    )
