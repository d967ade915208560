"""The CVA's Greeks, by central differences on common paths.

The run's own regressions serve the moved markets. They decide only signs, and the exposure is 0 where a sign turns, so
their being out of date costs nothing to the first order. Exercise rules and margined collateral have no such luck, and
are fitted again.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from pydantic import ValidationError

from greekfire.analytics.exposure.fitting import Grade
from greekfire.analytics.exposure.netting import NettingSet
from greekfire.analytics.exposure.quantiles import Bins
from greekfire.analytics.exposure.runs import Blocks, Fits, Runs
from greekfire.core.errors import Refusal
from greekfire.core.figures import Figures
from greekfire.core.params import known
from greekfire.core.scenarios import GREEK_FACTORS, PER_ASSET, RiskFactor, Scenario
from greekfire.core.settings import Greek
from greekfire.core.statistics import clear_of_noise, figure_of
from greekfire.core.timeline import Array
from greekfire.models.market_model import MarketModel
from greekfire.models.moves import moved
from greekfire.simulation.sampling.design import Design

GREEKS = ("delta", "gamma", "vega", "rho")
_PATHS_PER_PATH = 2.5  # All the moved markets together take so many times the run's own.
_LEAST_GROUP = 64
# Bumps, in deviations of the factor. A payoff's jumps want a wider one, and the noise of a fitted rule wider still.
_FOR_FORMULAS, _FOR_FOLLOWED, _FOR_RIGHTS = 0.01, 0.06, 0.12
_RATE_DEVIATION = 0.04
_LEAST_VOLATILITY, _LEAST_BUMP = 0.01, 1e-5


def cva_greeks(
    runs: Runs,
    blocks: Blocks,
    fits: Fits,
    design: Design,
    loss_weights: Array,
    greeks: Sequence[Greek],
    progress: Callable[[float], None],
) -> Figures:
    """Named as a book's are. The blocks, the fits and the design are those of the run."""
    netting, model = runs.netting, runs.netting.market.model
    wanted: dict[str, tuple[Greek, RiskFactor]] = {}
    for greek in greeks:
        kind = GREEK_FACTORS[greek][0]
        for number, asset in enumerate(model.assets if kind in PER_ASSET else model.assets[:1]):
            key = f"{greek}.{asset.name}" if kind in PER_ASSET and asset.name else greek
            wanted[key] = greek, RiskFactor.of_greek(kind, number)
    if not (factors := list(dict.fromkeys(factor for _, factor in wanted.values()))):
        return {}
    count = sum(2 * _rules(netting, factor) for factor in factors) + ("gamma" in greeks)
    size = min(design.group_size, max(int(_PATHS_PER_PATH * design.group_size / count), _LEAST_GROUP))
    design, bins = design._replace(group_size=1 << (size.bit_length() - 1)), Bins.none(len(loss_weights))
    done = iter(range(count))

    def cva(factor: RiskFactor, bump: float, rule: int = 0) -> Array:
        """By timeline and group."""
        progress(next(done) / count)
        own, market = blocks, _moved(model, factor, bump) if bump else model
        refits = bump and netting.followed and netting.nodes.has_margin_period and _moves_values(model, factor)
        if refits or (bump and netting.has_rights and _moves_values(model, factor)):
            kinds = runs.kinds(market, rule)
            own = runs.blocks(kinds, runs.fits(market, kinds, [Grade()]) if refits else fits)
        return runs.run(market, own, design, bins).cva(loss_weights)

    figures, centre = Figures(), cva(factors[0], 0.0) if "gamma" in greeks else 0.0
    for factor in factors:
        bump = _bump(netting, factor, loss_weights)
        step = bump * (model.spots[factor.asset or 0] if factor.kind == "spot" else 1.0)
        ends = np.array(
            [[cva(factor, sign * bump, rule) for sign in (1, -1)] for rule in range(_rules(netting, factor))]
        )
        for key, greek in ((key, greek) for key, (greek, own) in wanted.items() if own == factor):
            up, down = ends.transpose(1, 2, 0, 3)
            if greek == "gamma":  # The middle market has only the run's own rule.
                differences = (up + down - 2 * np.expand_dims(centre, 1))[:, :1] / step**2
            else:
                differences = (up - down) / (2 * step)
            by_rule, time_step = runs.in_continuous_time(differences)
            rule_error = clear_of_noise((by_rule[-1:] - by_rule[:1]) / 2).item()
            figures[key] = figure_of(by_rule.mean(axis=0)).with_biases(time_step=time_step.mean(), rule=rule_error)
    return {key: figures[key] for key in wanted}


def _moves_values(model: MarketModel, factor: RiskFactor) -> bool:
    """Whether it changes a trade's value on a path whose state is given."""
    return factor.kind != "spot" or any(asset.volatility.quoted_surface() for asset in model.assets)


def _rules(netting: NettingSet, factor: RiskFactor) -> int:
    """Where exercise rules are fitted again, two independent ones show their noise."""
    return 2 if netting.fits_rules and _moves_values(netting.market.model, factor) else 1


def _bump(netting: NettingSet, factor: RiskFactor, loss_weights: Array) -> float:
    share = _FOR_RIGHTS if _rules(netting, factor) > 1 else _FOR_FOLLOWED if netting.followed else _FOR_FORMULAS
    if factor.kind == "rate":
        return share * _RATE_DEVIATION
    years = float(np.average(netting.nodes.times[netting.nodes.shown], weights=loss_weights + 1e-300))
    years = max(min([years, *(trade.problem.contract.expiry for trade in netting.followed)]), years / 16, 1e-4)
    volatility = max(netting.market.model.assets[factor.asset or 0].typical_volatility(years), _LEAST_VOLATILITY)
    if factor.kind == "volatility":
        return share * volatility
    gaps = [  # A difference must not straddle a barrier that is being watched now.
        abs(known(level) - trade.problem.today.spot) / trade.problem.today.level.size / 2
        for trade in netting.followed
        for barrier in filter(None, (payoff.continuous_barrier for payoff in trade.problem.payoffs))
        for level in (barrier.lower, barrier.upper)
        if level is not None
    ]
    return max(min([share * min(volatility * math.sqrt(years), 1.0), *gaps]), _LEAST_BUMP)


def _moved(model: MarketModel, factor: RiskFactor, bump: float) -> MarketModel:
    try:
        return MarketModel.of(moved(model.market, Scenario.of([(factor, bump)])), model.fit_leverage)
    except (Refusal, ValidationError):
        message = f"the market's {factor.kind} cannot be moved by {bump:.2g}, as its Greek needs; leave that one out"
        raise Refusal(("greeks",), message) from None
