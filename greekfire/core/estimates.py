"""What a run reports: estimates, formulas' values and warnings."""

import datetime

from pydantic import Field

from greekfire.core.display import rounded, rounded_error
from greekfire.core.schema import Schema


class Estimate(Schema):
    """A figure with its standard error and confidence interval."""

    value: float
    std_error: float
    ci: tuple[float, float]

    def __str__(self) -> str:
        return f"{rounded(self.value, self.std_error)} ± {rounded_error(self.std_error)}"

    def _columns(self) -> dict[str, float]:
        return {"value": self.value, "std_error": self.std_error, "ci_low": self.ci[0], "ci_high": self.ci[1]}


class GreekEstimate(Estimate):
    """An estimate of a Greek, and the method that made it."""

    method: str


class Redemption(Schema):
    """How a note ends. These are risk-neutral estimates, and no forecast."""

    called: tuple[Estimate, ...]
    """The chance of a call on each observation still to come."""
    called_by: tuple[Estimate, ...]
    """The chance of a call on or before each of them."""
    times: tuple[float, ...]
    """Of those observations, in years from now."""
    dates: tuple[datetime.date, ...] | None
    """The days on which they fall. Null if the market has no valuation date."""
    loss: Estimate
    """The chance that less than the notional is repaid."""
    repaid_at_expiry: Estimate
    """The chance of neither a call nor a loss."""
    expected_life: Estimate
    """Years until the observation on which it is called, or else until expiry."""


class ClosedForm(Schema):
    """What a formula gives for the same request. `exact` is false for an approximation."""

    formula: str
    exact: bool
    price: float
    greeks: dict[str, float] = Field(default_factory=dict)


class Notice(Schema):
    """A warning. Programs can rely on `code`; `message` is for people."""

    code: str
    message: str
