"""What `greekfire qualify` runs to prove a device: every kind of kernel against NumPy, and a desk's requests, timed."""

from typing import Any

from greekfire.api.book.pricing import price_portfolio
from greekfire.api.book.request import PortfolioRequest
from greekfire.api.exposure.report import exposure_report
from greekfire.api.exposure.request import netting_in_json
from greekfire.api.pricing import price
from greekfire.api.request import PriceRequest
from greekfire.core.errors import DeviceFault
from greekfire.core.estimates import Estimate
from greekfire.simulation.execution import Execution


def price_of(request: dict[str, Any], execution: Execution) -> Estimate:
    """Of a lone request, or of a book; or a netting set's CVA."""
    if "times" in request:
        cva = exposure_report(netting_in_json(request), execution).cva
        assert cva is not None
        return cva
    if "trades" not in request:
        return price(PriceRequest.model_validate(request), execution).price
    answer = price_portfolio(PortfolioRequest.model_validate(request), execution)
    for trade in answer.trades:
        if trade.error:
            raise DeviceFault(f"trade {trade.id} failed: {trade.error[0]['msg']}")
    return answer.total.price
