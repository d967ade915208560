"""What the pipeline is given, and what it gives back."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from greekfire.core.buckets import Buckets
from greekfire.core.curves import curve_of
from greekfire.core.estimates import ClosedForm, Notice, Redemption
from greekfire.core.figure_arrays import FigureArrays
from greekfire.core.figures import Figure, Figures
from greekfire.core.settings import EngineSettings, Greek, Simulation
from greekfire.core.timeline import Array
from greekfire.models.market import Market
from greekfire.products.ageing import Statement
from greekfire.products.base import Contract
from greekfire.products.payoff import present_values

GroupMeans = dict[str, Array]  # for each figure, its mean over each independent group of paths


class Pricing(NamedTuple):
    """One trade, and what is asked of it."""

    contract: Contract
    market: Market
    greeks: tuple[Greek, ...]
    sensitivities: bool
    simulation: Simulation
    redemption: bool = False
    buckets: Buckets | None = None  # With these it also gets its `Result.buckets`.
    statement: Statement | None = None  # once it has been aged
    has_trade_date: bool = False

    @property
    def needs_gradient(self) -> bool:
        return self.sensitivities or self.buckets is not None

    def with_settings(self, **settings: Any) -> "Pricing":
        return self._replace(simulation=self.simulation.model_copy(update=settings))


class Result(NamedTuple):
    """One trade's figures, for one unit of it."""

    figures: Figures  # the price, and then the Greeks
    methods: Mapping[str, str]  # of each Greek
    settings: Simulation | EngineSettings  # with every `auto` resolved
    warnings: tuple[Notice, ...]
    closed_form: ClosedForm | None
    device: str
    seconds: float = 0.0
    backend_seconds: float = 0.0
    upper_bound: Figure | None = None
    sensitivities: Figures | None = None
    redemption: Redemption | None = None
    path_steps: int = 0  # of one path, over all its assets; 0 if it was not simulated
    shares_paths: bool = False
    pending: Figure | None = None
    # Its derivatives, keyed as Greeks are: vega by time and moneyness, rho and dividend by time, and correlation.
    buckets: FigureArrays | None = None

    @property
    def price(self) -> Figure:
        return self.figures["price"]

    def of(self, pricing: Pricing) -> "Result":
        """With what the trade itself adds, however it was valued."""
        contract, statement, result = pricing.contract, pricing.statement, self
        if contract.is_the_underlying:
            # Shares are valued as a call that expires now. Unlike it, they have no kink to warn of, and do not decay.
            figures = {name: Figure(0.0) if name == "theta" else figure for name, figure in self.figures.items()}
            return self._replace(figures=figures, closed_form=None, warnings=())
        if statement is None:
            return self
        if pricing.has_trade_date or statement.pending:
            values = present_values(statement.pending, curve_of(pricing.market.discount_rate))
            result = self._replace(pending=Figure(float(values.sum())))
        codes = {notice.code for notice in statement.notices}
        own = [notice for notice in self.warnings if notice.code not in codes and not contract.has_ended]
        return result._replace(warnings=(*statement.notices, *own))

    def warned_of(self, notices: tuple[Notice, ...]) -> "Result":
        return self._replace(warnings=(*notices, *self.warnings)) if notices else self


Book = Mapping[int, Pricing]  # by each trade's index in the request
Outcomes = dict[int, Result | Exception]  # the same, with each trade's result or what went wrong
Failures = dict[int, Exception]


class Outdated(Exception):
    """What was chosen for a trade does not hold on a market that has moved this far. It must be prepared again."""


class Watch(NamedTuple):
    """What the caller of a lone simulation wants while it runs."""

    deadline: float | None = None  # on `time.perf_counter`. The groups that are finished by then make the result.
    report: Callable[[Figures, int, int], None] | None = None  # takes the figures so far, their paths, and all paths
