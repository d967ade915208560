"""Control variates: contracts with formulas, simulated on the same random numbers as the contract."""

from collections.abc import Sequence
from typing import NamedTuple

from greekfire.core.errors import Refusal
from greekfire.core.estimates import ClosedForm
from greekfire.core.fields import Option
from greekfire.core.schedule import dates
from greekfire.core.settings import Greek, Reduction
from greekfire.estimators.subject import Subject
from greekfire.models.market import Market, TermStructure
from greekfire.models.model import Model, typical_level
from greekfire.products.asian import Asian
from greekfire.products.base import Contract
from greekfire.products.closed_form import closed_form
from greekfire.products.european import European
from greekfire.simulation.scene import Scene, stand

CONTROLS = ("control_underlying", "control_vanilla", "control_geometric")
_WHERE = ("simulation", "variance_reduction")


class Part(NamedTuple):
    """A control is a weighted sum of these, one for each asset that it involves."""

    weight: float
    subject: Subject
    exact: ClosedForm


def is_lognormal(market: Market) -> bool:
    return isinstance(market.volatility, float | TermStructure) and not (market.jumps or market.dividends)


def geometric_twin(contract: Contract) -> Contract | None:
    """None too for a single fixing, whose two averages are the same: the twin would be the contract itself."""
    if not isinstance(contract, Asian) or contract.average != "arithmetic" or contract.underlying is not None:
        return None
    if contract.fixings != "continuous":
        times = dates(contract.fixings, contract.expiry, contract.averaging_start)
        if len(times) + len(contract.past_fixings) < 2:
            return None
    return contract.model_copy(update={"average": "geometric"})


def control_of(name: Reduction, scene: Scene, greeks: Sequence[Greek]) -> list[Part]:
    contract, assets = scene.problem.contract, scene.model.assets
    if name == "control_underlying":
        forward = European(option="call", strike=0, expiry=contract.expiry)
        return [_part(scene.level.weights[k], forward, scene, k, greeks) for k in assets]
    if name == "control_geometric":
        if (twin := geometric_twin(contract)) is None:
            raise Refusal(
                _WHERE, "control_geometric is for an arithmetic average of several spots; try control_underlying"
            )
        return [_part(1.0, twin, scene, 0, greeks)]
    if contract.underlying is not None or len(assets) > 1:
        raise Refusal(_WHERE, "control_vanilla needs a contract on one plain spot; use control_underlying")
    if isinstance(contract, European) and _shares_model(scene):
        raise Refusal(
            _WHERE, "control_vanilla would be this very contract, and leave only its formula; use control_underlying"
        )
    option: Option = getattr(contract, "option", "call")
    strike = getattr(contract, "strike", None) or scene.level.today
    return [_part(1.0, European(option=option, strike=strike, expiry=contract.expiry), scene, 0, greeks)]


def _shares_model(scene: Scene) -> bool:
    problem = scene.problem
    return is_lognormal(problem.market) and scene.model.coordinate.is_log and problem.contract.underlying is None


def _part(weight: float, contract: Contract, scene: Scene, asset: int, greeks: Sequence[Greek]) -> Part:
    model = scene.model if _shares_model(scene) else scene.once(("shadow", asset), lambda: _shadow(scene, asset))
    exact = closed_form(contract, model.market, greeks)
    if exact is None or not exact.exact:
        raise Refusal(_WHERE, "this control has no exact value here; leave it out")
    return Part(weight, Subject(scene, contract.legs(stand(contract, model.market)[1]), model), exact)


def _shadow(scene: Scene, asset: int) -> Model:
    """An exact Black-Scholes twin of one asset, on its noise. A control's mean is then known under any model."""
    model, own = scene.model, scene.problem.market.underlyings[asset]
    is_simple = isinstance(own.volatility, float | TermStructure)
    volatility = own.volatility if is_simple else typical_level(own, scene.grid.expiry)
    market = Market(spot=own.spot, volatility=volatility, rate=model.market.rate, dividend_yield=own.dividend_yield)
    shadow = Model(market, scene.grid, "exact", watched=scene.is_watched)
    shadow.first_asset = asset
    shadow.normals_from = lambda normals: [model.correlation.correlate(normals[: len(model.assets)])[asset]]
    return shadow
