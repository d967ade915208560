"""Runs a request on a given backend, with fits that are small enough for the GPU emulator."""

from contextlib import contextmanager
from unittest import mock

from greekfire import PortfolioRequest
from greekfire.api.book.pricing import price_portfolio
from greekfire.api.exposure.report import exposure_report
from greekfire.api.exposure.request import netting_in_json
from greekfire.api.pricing import price
from greekfire.api.request import PriceRequest
from greekfire.simulation.execution import Execution
from tests.models.markets import small_leverage_fits


class Using(Execution):
    """Runs on the given backend, and notes each kernel with the arguments of its last run."""

    def __init__(self, backend):
        self._backend, self.jobs = backend, {}

    def backend(self, name):
        return self._backend

    def map(self, backend, kernel, arguments, chunks):
        self.jobs[kernel.key] = kernel, arguments
        return super().map(backend, kernel, arguments, chunks)


@contextmanager
def small_fits():
    """A full fit of an exercise rule would take the GPU emulator minutes."""
    with (
        small_leverage_fits(),
        mock.patch.multiple("greekfire.estimators.exercise.fitter", _LEAST_PATHS=128, _MOST_PATHS=128, _HEDGES=1),
        mock.patch.multiple("greekfire.estimators.mixture_search", _RANDOM_DRIFTS=128, _PATHS_BY_ROUND=(64,)),
    ):
        yield


@small_fits()
def figures(body, execution, **simulation):
    """Every estimate of the answer, and its error."""
    body = body | {"simulation": body["simulation"] | simulation}
    if "times" in body:
        answer = exposure_report(netting_in_json(body), execution)
        estimates = {"price": answer.cva, **{f"{point.time}": point.potential_exposure for point in answer.profile}}
    elif "trades" in body:
        total = price_portfolio(PortfolioRequest.model_validate(body), execution).total
        assert total.left_out == 0
        estimates = {"price": total.price, **total.greeks}
    else:
        answer = price(PriceRequest.model_validate(body), execution)
        estimates = {"price": answer.price, "upper_bound": answer.upper_bound, **answer.greeks}
        estimates |= answer.sensitivities or {}
        if answer.redemption:
            estimates |= {"loss": answer.redemption.loss, "expected life": answer.redemption.expected_life}
    return {
        f"{name} {part}": getattr(estimate, part)
        for name, estimate in estimates.items()
        if estimate
        for part in ("value", "std_error")
    }
