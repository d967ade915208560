"""Many prices for one answer: all are checked and their work is added up before the first is run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from greekfire.api.answer import PriceAnswer
from greekfire.api.request import PriceRequest
from greekfire.core.errors import Location, Refusal
from greekfire.core.schema import Schema
from greekfire.core.settings import Simulation
from greekfire.pipeline.engine import price
from greekfire.pipeline.plan import Plan, make_plan
from greekfire.simulation.execution import Execution


class PointProgress(Schema):
    """How many of an answer's points are priced."""

    points_done: int
    points_total: int


Reporter = Callable[[PointProgress], None]


class Batch:
    """`progress` is called before every step, so it may raise to stop the batch."""

    def __init__(self, points: int, execution: Execution | None, progress: Reporter | None) -> None:
        self._execution, self._progress = execution or Execution(), progress
        self._done, self._points, self._path_steps = 0, points, 0

    def plan(self, request: PriceRequest) -> Plan:
        self._report()
        return make_plan(request)

    def reserve(self, request: PriceRequest, steps: int, loc: Location) -> None:
        """Count a run's work against the limit, which holds for the batch as a whole."""
        self._path_steps += (request.simulation.paths or 0) * steps * len(request.market.underlyings)
        if self._path_steps > (limit := self._execution.max_path_steps):
            raise Refusal(
                loc,
                f"the {self._points:,} points together pass the limit of {limit:.0e} path steps; "
                "send fewer paths, steps or points",
            )

    def price(self, request: PriceRequest, *, is_point: bool = True) -> PriceAnswer:
        self._report()
        answer = price(request, self._execution)
        self._done += is_point
        return answer

    def _report(self) -> None:
        if self._progress:
            self._progress(PointProgress(points_done=self._done, points_total=self._points))


def with_settings(request: PriceRequest, **settings: object) -> PriceRequest:
    return request.model_copy(update={"simulation": request.simulation.model_copy(update=settings)})


def check_repeatable(request: PriceRequest) -> None:
    """A batch's work and the size of its answer must be known before it starts."""
    refuse_stopping_rules(request.simulation, ("simulation",))
    if request.sensitivities:
        raise Refusal(("sensitivities",), "only /v1/price gives sensitivities; leave this out, and ask for greeks")


def refuse_stopping_rules(simulation: Simulation, loc: Location) -> None:
    for rule in ("target_std_error", "max_seconds"):
        if getattr(simulation, rule) is not None:
            raise Refusal((*loc, rule), "every point here runs a set number of paths; leave this out")


@contextmanager
def refusals_become(reword: Callable[[Refusal], Refusal]) -> Iterator[None]:
    """The engine blames the request that it was given, which is not the one that the user sent."""
    try:
        yield
    except Refusal as refusal:
        raise reword(refusal) from None
