"""From quotes to a market: forwards, then implied volatilities, then the model, then how well it fits."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from greekfire.calibration.american import EarlyExercise
from greekfire.calibration.american_smile import premium_scales
from greekfire.calibration.carry import Carry
from greekfire.calibration.chain import Chain, chain_of
from greekfire.calibration.delivery import Delivery
from greekfire.calibration.delta import Deltas, DeltaSmile
from greekfire.calibration.forwards import ForwardFit
from greekfire.calibration.inputs import Conventions, DeltaQuote, KnownMarket, ModelName, Quote
from greekfire.calibration.report import Comparison
from greekfire.calibration.results import CalibrationProgress, Fit, FittedQuote
from greekfire.calibration.screening import Volatilities, screen
from greekfire.calibration.splits import leave_out_other_levels
from greekfire.calibration.surface import Smile
from greekfire.calibration.volatility_models import is_too_cheap, model_named
from greekfire.core import limits
from greekfire.core.black import Array
from greekfire.core.errors import Refusal
from greekfire.core.estimates import Notice
from greekfire.kernel.checkpoints import with_checkpoints
from greekfire.models.market import Market

# Each stage, and the share of the whole at which it starts and ends.
_STAGES = {
    "finding forwards": (0.0, 0.1),
    "screening quotes": (0.1, 0.2),
    "fitting the model": (0.2, 0.9),
    "comparing with the quotes": (0.9, 1.0),
}
_MOST_STRANGLE_ROUNDS = 4


class Fitted(NamedTuple):
    market: Market
    quotes: tuple[FittedQuote, ...]
    fit: Fit
    warnings: tuple[Notice, ...]
    volatilities: Callable[[Array, Array], Array]


class Choices(NamedTuple):
    model: ModelName
    is_american: bool = False
    spot_may_move: bool = False
    mixing: float = 1.0


class Reporter:
    """Tells a listener of progress. The listener may wait, to give others a turn, or raise, to stop the fit."""

    def __init__(self, listener: Callable[[CalibrationProgress], None] | None) -> None:
        self._listener = listener
        self._share_done = 0.0
        self.window = (0.0, 1.0)
        """The part of the whole that the present round of stages covers."""

    def __call__(self, stage: str, share_of_stage: float = 0.0) -> None:
        share = np.interp(np.interp(share_of_stage, (0, 1), _STAGES[stage]), (0, 1), self.window)
        self._share_done = max(self._share_done, float(share))
        if self._listener:
            self._listener(CalibrationProgress(stage=stage, share_done=self._share_done))


def fit_deltas(
    known: KnownMarket, quotes: Sequence[DeltaQuote], conventions: Conventions, choices: Choices, report: Reporter
) -> Fitted:
    missing = " and ".join(field for field in ("rate", "dividend_yield") if not known.has(field))
    expiries = np.array([quote.expiry for quote in quotes])
    delivery = Delivery(_carry_of(known, expiries), conventions.spot_lag)
    carry = delivery.taken_up(expiries)
    if conventions.spot_lag:
        known = known.model_copy(update={"dividend_yield": carry.market.dividend_yield})
    smiles = []
    for index, (quote, forward) in enumerate(zip(quotes, carry.forward(expiries).tolist(), strict=True)):
        report("finding forwards", index / len(quotes))
        deltas = Deltas(quote.expiry, forward, delivery.foreign_discount(quote.expiry), conventions)
        smiles.append(DeltaSmile(quote, deltas, ("delta_quotes", index)))
    # A broker's strangle is not struck at the pillars, so its price depends on the fit, and the pillars on its price.
    for _ in range(_MOST_STRANGLE_ROUNDS):
        try:
            fitted = fit_quotes(
                known, [quote for smile in with_checkpoints(smiles) for quote in smile.quotes], choices, report
            )
        except Refusal as refusal:
            raise Refusal(("delta_quotes",) if refusal.loc[:1] == ("quotes",) else refusal.loc, refusal.msg) from None
        if conventions.butterfly != "market" or not _follow(smiles, fitted):
            break
    if missing:
        message = f"The strikes of the deltas depend on both currencies' rates. Send {missing}, taken here as 0."
        return fitted._replace(warnings=(Notice(code="forward_assumed", message=message), *fitted.warnings))
    return fitted


def _follow(smiles: Sequence[DeltaSmile], fitted: Fitted) -> bool:
    """Whether any smile's quotes move, once it has seen the fit."""
    strikes = [smile.watched_strikes for smile in with_checkpoints(smiles)]
    counts = [len(each) for each in strikes]
    volatilities = fitted.volatilities(np.repeat([smile.expiry for smile in smiles], counts), np.concatenate(strikes))
    has_moved = False
    for smile, own in with_checkpoints(zip(smiles, np.split(volatilities, np.cumsum(counts)[:-1]), strict=True)):
        has_moved |= smile.follow(own)
    return has_moved


def fit_quotes(known: KnownMarket, quotes: Sequence[Quote], choices: Choices, report: Reporter) -> Fitted:
    is_american = choices.is_american
    report.window = (0.0, 0.5 if is_american else 1.0)
    report("finding forwards")
    done = _Round(known, chain_of(quotes), choices, report)
    progress = partial(report, "comparing with the quotes")
    if is_american and done.model.surface:
        # The premiums depend on the smile, which is known only now. They are small, so one more round is enough.
        chain = chain_of(quotes)
        chain.premium_scales = premium_scales(chain, done.carry, done.volatilities, done.model.surface, progress)
        report.window = (0.5, 1.0)
        done = _Round(known, chain, choices, report)

    report.window = (report.window[0], 1.0)
    premiums = np.zeros(len(quotes))
    if is_american:
        every_row = np.arange(len(quotes))
        premiums = EarlyExercise(done.chain, done.carry, progress).at_volatilities(every_row, done.volatilities)
    comparison = Comparison(done.chain, done.carry, done.implied, done.volatilities, premiums)
    fitted = Fitted(
        market=Market.model_validate({**_fields_of(done.carry.market), **done.model.fields}),
        quotes=comparison.rows(quotes, progress),
        fit=comparison.fit(),
        warnings=(*done.notices, *comparison.notices()),
        volatilities=done.model.volatilities,
    )
    progress(1.0)
    return fitted


class _Round:
    """One fit of a chain, which it marks with the quotes that it leaves out."""

    def __init__(self, known: KnownMarket, chain: Chain, choices: Choices, report: Reporter) -> None:
        name, is_american = choices.model, choices.is_american
        model = model_named(name, choices.mixing)
        self.chain = chain
        _check_size(chain, name, model.least_options)
        carry = _carry_of(known, chain.expiries[chain.used])
        splits = leave_out_other_levels(chain, carry)
        forwards = ForwardFit(chain, known, is_american, partial(report, "finding forwards"), choices.spot_may_move)
        self.carry = forwards.complete(carry)

        self.implied = screen(chain, self.carry, is_american, partial(report, "screening quotes"))
        deviations = self.implied.middles * np.sqrt(np.abs(chain.expiries))
        too_cheap = is_too_cheap(model.least_price, self.implied.forwards, chain.strikes, deviations)
        chain.leave_out(too_cheap, f"too far from the money: its time value is too small to fit {name} to")
        _check_size(chain, name, model.least_options)

        self.model = model.fit(_smiles(chain, self.implied), self.carry, partial(report, "fitting the model"))
        self.notices = (*splits, *_unit_doubts(chain), *forwards.notices, *self.model.notices)
        self.volatilities = np.full(len(chain.used), np.nan)
        report("comparing with the quotes")
        is_priceable = np.isfinite(self.implied.forwards)
        options, indices = np.unique((chain.expiries + 1j * chain.strikes)[is_priceable], return_inverse=True)
        self.volatilities[is_priceable] = self.model.volatilities(options.real, options.imag)[indices]


def _unit_doubts(chain: Chain) -> list[Notice]:
    """Short expiries may have such volatilities, but more often they are percentages."""
    quoted = chain.quoted_volatilities[np.isfinite(chain.quoted_volatilities)]
    if not len(quoted) or (typical := np.median(quoted)) <= limits.MAX_VOLATILITY:
        return []
    message = f"A volatility of {typical:.4g} is taken as {typical:.0%}. If it is a percentage, send it with a % sign."
    return [Notice(code="check_units", message=message)]


def _fields_of(market: Market) -> dict[str, object]:
    return {name: getattr(market, name) for name in market.model_fields_set}


def _carry_of(known: KnownMarket, expiries: Array) -> Carry:
    """Its market has a volatility only because a market must."""
    carry = Carry(Market.model_validate({**_fields_of(known), "volatility": 0.0}))
    if (carry.forward(expiries) <= 0).any():
        raise Refusal(("market", "dividends"), "they are worth more than the spot, and leave no forward; send less")
    return carry


def _check_size(chain: Chain, name: ModelName, least: int) -> None:
    expiry_count = len(np.unique(chain.expiries[chain.is_live]))
    if expiry_count > limits.MAX_CURVE_POINTS:
        raise Refusal(("quotes",), f"there are {expiry_count:,} expiries; send at most {limits.MAX_CURVE_POINTS}")
    count = len(np.unique(chain.expiries[chain.used] + 1j * chain.strikes[chain.used]))
    if count < least:
        reasons = Counter(reason.partition(":")[0] for reason in chain.reasons if reason)
        left_out = ", ".join(f"{number:,} {reason}" for reason, number in reasons.most_common(5))
        raise Refusal(
            ("quotes",),
            f"too few usable quotes: {name} needs {least} that differ in strike or expiry, and has {count}"
            f"{f' (left out: {left_out})' if left_out else ''}; send more that expire after valuation_date, "
            "each with a bid and an ask, a price or a volatility, and check the spot",
        )


def _smiles(chain: Chain, implied: Volatilities) -> list[Smile]:
    return [
        Smile(
            expiry=float(chain.expiries[rows[0]]),
            forward=float(implied.forwards[rows[0]]),
            strikes=chain.strikes[rows],
            volatilities=implied.middles[rows],
            bids=implied.bids[rows],
            asks=implied.asks[rows],
        )
        for rows in chain.by_expiry(chain.used)
    ]
