"""The answer to a price request."""

from collections.abc import Iterable
from typing import Annotated, Any, ClassVar

from pydantic import Field

from greekfire.core.display import Table, Tabular, rounded, rounded_error
from greekfire.core.estimates import ClosedForm, Estimate, GreekEstimate, Notice, Redemption
from greekfire.core.schema import Schema, is_absent
from greekfire.core.settings import EngineSettings, Simulation


class RunInfo(Schema):
    """Where the run took place, and how long it took."""

    device: str
    seconds: float
    backend_seconds: float = 0.0
    """The part of `seconds` that was spent in kernels."""
    version: str


class PriceAnswer(Tabular):
    """`price` and `greeks` come from the engine that `simulation` names."""

    price: Estimate
    pending: Estimate | None = Field(default=None, exclude_if=is_absent)
    """For a trade with a `trade_date`: the part of the price that was fixed before today, and is yet to be paid."""
    greeks: dict[str, GreekEstimate] = Field(default_factory=dict)
    upper_bound: Estimate | None = Field(default=None, exclude_if=is_absent)
    """Where the holder may exercise early: the dual bound on the price."""
    sensitivities: dict[str, Estimate] | None = Field(default=None, exclude_if=is_absent)
    """The derivative to each number in the market, keyed by its place."""
    redemption: Redemption | None = Field(default=None, exclude_if=is_absent)
    closed_form: ClosedForm | None = None
    simulation: Annotated[EngineSettings | Simulation, Field(union_mode="left_to_right")]
    """The settings really used. Sending them back gives the same digits."""
    run: RunInfo
    warnings: tuple[Notice, ...] = ()

    _index: ClassVar[str | None] = "figure"

    def _figures(self) -> list[tuple[str, Estimate, float | None]]:
        """Each one's name, estimate and formula's value."""
        formula = self.closed_form
        known = {"price": formula.price, **formula.greeks} if formula else {}
        bound = {"upper bound": self.upper_bound} if self.upper_bound else {}
        slopes = {f"d/d {location}": estimate for location, estimate in (self.sensitivities or {}).items()}
        pending = {"pending": self.pending} if self.pending else {}
        estimates = {"price": self.price, **pending, **bound, **self.greeks, **slopes, **_redemption(self.redemption)}
        return [(name, estimate, known.get(name)) for name, estimate in estimates.items()]

    def _records(self) -> list[dict[str, Any]]:
        return [
            {"figure": name, **estimate._columns(), "formula": formula, "method": getattr(estimate, "method", None)}
            for name, estimate, formula in self._figures()
        ]

    def _table(self) -> Table:
        formula, used, took = self.closed_form, self.simulation, f"in {self.run.seconds:.3g} s"
        header = ["", "estimate", "std error", f"{used.confidence * 100:g}% interval", "formula", "method"]
        rows = [estimate_row(*figure) for figure in self._figures()]
        notes = [
            f"{used.paths:,} paths ({used.generator}, seed {used.seed}) {took} on {used.backend}: {self.run.device}"
            if used.paths
            else f"by the {used.engine} engine {took}",
            *([f"formula: {formula.formula}{'' if formula.exact else ' (an approximation)'}"] if formula else []),
            *greek_units(self.greeks),
            *(f"warning: {notice.message}" for notice in self.warnings),
        ]
        return Table(header, rows, notes)


def greek_units(keys: Iterable[str]) -> list[str]:
    """A note on those Greeks that a broker's screen would show per point or per day."""
    units = {"vega": "1.00 of volatility", "theta": "year", "rho": "1.00 of rate"}
    shown = {key.partition(".")[0] for key in keys}
    notes = [f"{greek} is per {unit}" for greek, unit in units.items() if greek in shown]
    return [", ".join(notes)] if notes else []


def _redemption(redemption: Redemption | None) -> dict[str, Estimate]:
    if redemption is None:
        return {}
    called = {f"chance of call {number}": chance for number, chance in enumerate(redemption.called, 1)}
    return {**called, "chance of loss": redemption.loss, "expected life": redemption.expected_life}


def estimate_row(name: str, estimate: Estimate, formula: float | None) -> list[str]:
    error = estimate.std_error
    return [
        name,
        rounded(estimate.value, error),
        rounded_error(error),
        " to ".join(rounded(end, error) for end in estimate.ci),
        "" if formula is None else rounded(formula, error),
        estimate.method if isinstance(estimate, GreekEstimate) else "",
    ]
