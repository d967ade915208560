"""Shares in a book, which count in its value and its delta."""

import numpy as np

from greekfire.core.estimates import GreekEstimate
from greekfire.pipeline.pricing import Result
from greekfire.products.european import European


class Shares(European):
    """A call at no cost that expires now. It is worth the spot on any market, and in any scenario."""


ONE_SHARE = Shares(option="call", strike=0, expiry=0)


def as_shares(result: Result) -> Result:
    """Unlike that call, a share has no kink to warn of, and does not decay."""
    greeks, units = dict(result.greeks), dict(result.units)
    if "theta" in greeks:
        greeks["theta"] = GreekEstimate(value=0.0, std_error=0.0, ci=(0.0, 0.0), method=greeks["theta"].method)
        units["theta"] = np.zeros_like(units["theta"])
    return result._replace(greeks=greeks, units=units, closed_form=None, warnings=())
