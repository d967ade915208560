"""Joins a price request to the pipeline."""

from importlib.metadata import version

from greekfire.api.answer import PriceAnswer, RunInfo
from greekfire.api.request import PriceRequest
from greekfire.core.estimates import GreekEstimate
from greekfire.core.schema import trusted
from greekfire.pipeline.book import price_trade
from greekfire.pipeline.pricing import Pricing, Result
from greekfire.simulation.execution import Execution

_VERSION = version("greekfire")


def price(request: PriceRequest, execution: Execution | None = None) -> PriceAnswer:
    return answer_of(price_trade(pricing_of(request), execution).warned_of(request.unit_doubts))


def pricing_of(request: PriceRequest) -> Pricing:
    return Pricing(
        request.contract, request.market, request.greeks, request.sensitivities, request.simulation, request.redemption
    )


def answer_of(result: Result) -> PriceAnswer:
    confidence, figures, sensitivities = result.settings.confidence, result.figures, result.sensitivities
    seconds = {"seconds": result.seconds, "backend_seconds": result.backend_seconds}
    return trusted(
        PriceAnswer,
        price=result.price.estimate(confidence),
        pending=result.pending and result.pending.estimate(confidence),
        greeks={
            name: trusted(GreekEstimate, **figures[name].fields(confidence), method=method)
            for name, method in result.methods.items()
        },
        upper_bound=result.upper_bound and result.upper_bound.estimate(confidence),
        sensitivities=sensitivities and {name: each.estimate(confidence) for name, each in sensitivities.items()},
        redemption=result.redemption,
        closed_form=result.closed_form,
        simulation=result.settings,
        run=trusted(RunInfo, device=result.device, **seconds, version=_VERSION),
        warnings=result.warnings,
    )
