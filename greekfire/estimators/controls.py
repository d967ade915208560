"""Control variates: contracts with formulas, simulated on the same random numbers as the contract."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from greekfire.core.errors import Refusal
from greekfire.core.estimates import ClosedForm
from greekfire.core.settings import Greek, Reduction
from greekfire.estimators.path_pricer import PathPricer
from greekfire.estimators.valuation import Valuation
from greekfire.kernel.functions import exp
from greekfire.kernel.value import Value
from greekfire.models.dynamics import Dynamics
from greekfire.models.lower import lower_dynamics
from greekfire.models.market_model import MarketModel
from greekfire.products.base import Contract
from greekfire.products.closed_form import closed_form
from greekfire.products.european import European
from greekfire.simulation.claim import lower_claim
from greekfire.simulation.stepping import Stepper

CONTROLS = ("control_underlying", "control_vanilla", "control_geometric")
_WHERE = ("simulation", "variance_reduction")


class Part(NamedTuple):
    """One asset's part of a control variate. A control is a weighted sum of these."""

    weight: float
    valuation: Valuation
    exact: ClosedForm


def martingale(pricer: PathPricer, _: None) -> Value:
    """The spot's diffusion over its forward. Sobol points leave most of a stochastic variance's noise in both."""
    last = pricer.follow(pricer.claim.legs[0], Stepper(pricer.dynamics)).last
    return pricer.driver.draws.weight * exp(last.after.log_martingale)


def control_of(name: Reduction, own: Valuation, greeks: Sequence[Greek]) -> list[Part]:
    contract, level = own.problem.contract, own.claim.level
    if name == "control_underlying":
        forward = European(option="call", strike=0, expiry=contract.expiry)
        return [_part(weight, forward, own, asset, greeks) for asset, weight in enumerate(level.weights)]
    if name == "control_geometric":
        if (twin := contract.geometric_twin()) is None:
            raise Refusal(
                _WHERE, "control_geometric is for an arithmetic average of several spots; try control_underlying"
            )
        return [_part(1.0, twin, own, 0, greeks)]
    if contract.underlying is not None or len(level.weights) > 1:
        raise Refusal(_WHERE, "control_vanilla needs a contract on one plain spot; use control_underlying")
    option, strike = contract.vanilla_terms()
    vanilla = European(
        option=option, strike=strike or level.today, expiry=contract.expiry, payment_lag=contract.payment_lag
    )
    if dict(vanilla) == dict(contract) and _shares_market(own):
        raise Refusal(
            _WHERE, "control_vanilla would be this very contract, and leave only its formula; use control_underlying"
        )
    return [_part(1.0, vanilla, own, 0, greeks)]


def _shares_market(own: Valuation) -> bool:
    return own.model.is_lognormal and own.dynamics.coordinate.is_log and own.problem.contract.underlying is None


def _part(weight: float, contract: Contract, own: Valuation, asset: int, greeks: Sequence[Greek]) -> Part:
    model, dynamics = (own.model, None) if _shares_market(own) else own.shared(asset, lambda: _twin(own, asset))
    exact = closed_form(contract, model.market, greeks)
    if exact is None or not exact.exact:
        raise Refusal(_WHERE, "this control has no exact value here; leave it out")
    today = contract.today(model.market)
    claim = replace(lower_claim(own.problem, contract.payoffs(today), today.level, contract), own_dynamics=dynamics)
    return Part(weight, Valuation(own.problem, own.paths, own.design, claim, model), exact)


def _twin(own: Valuation, asset: int) -> tuple[MarketModel, Dynamics]:
    """An exact Black-Scholes twin of one asset, on its noise. A control's mean is then known under any model."""
    model = own.model.lognormal_twin(asset, own.problem.contract.expiry)
    return model, replace(lower_dynamics(model, own.problem.timeline, "exact"), follows=asset)
