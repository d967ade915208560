"""An analysis's work, and the size of its answer, must be known before it starts."""

from greekfire.api.request import PriceRequest
from greekfire.core.errors import Location, Refusal
from greekfire.core.settings import Simulation


def check_repeatable(request: PriceRequest) -> None:
    refuse_stopping_rules(request.simulation, ("simulation",))
    if request.sensitivities:
        raise Refusal(("sensitivities",), "only /v1/price gives sensitivities; leave this out, and ask for greeks")
    if request.redemption:
        raise Refusal(("redemption",), "only /v1/price gives a redemption; leave this out")


def refuse_stopping_rules(simulation: Simulation, loc: Location) -> None:
    for rule in ("target_std_error", "max_seconds"):
        if getattr(simulation, rule) is not None:
            raise Refusal((*loc, rule), "every point here runs a set number of paths; leave this out")
