"""Joins a price request to the pipeline."""

from importlib.metadata import version

from greekfire.api.answer import PriceAnswer, RunInfo
from greekfire.api.request import PriceRequest
from greekfire.core.schema import trusted
from greekfire.pipeline.engine import simulate
from greekfire.pipeline.pricing import Pricing, Result
from greekfire.simulation.execution import Execution

_VERSION = version("greekfire")


def price(request: PriceRequest, execution: Execution | None = None) -> PriceAnswer:
    return answer_of(simulate(pricing_of(request), execution).warned_of(request.unit_doubts))


def pricing_of(request: PriceRequest) -> Pricing:
    return Pricing(
        request.contract, request.market, request.greeks, request.sensitivities, request.simulation, request.redemption
    )


def answer_of(result: Result) -> PriceAnswer:
    return trusted(
        PriceAnswer,
        price=result.price,
        greeks=result.greeks,
        upper_bound=result.upper_bound,
        sensitivities=result.sensitivities,
        redemption=result.redemption,
        closed_form=result.closed_form,
        simulation=result.simulation,
        run=trusted(RunInfo, device=result.device, seconds=result.seconds, version=_VERSION),
        warnings=result.warnings,
    )
