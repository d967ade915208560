"""Many prices for one answer: all are checked and their work is added up before the first is run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from greekfire.core.errors import Location, Refusal
from greekfire.core.schema import Schema
from greekfire.pipeline.engine import simulate
from greekfire.pipeline.plan import Plan, make_plan
from greekfire.pipeline.pricing import Pricing, Result
from greekfire.simulation.execution import Execution


class PointProgress(Schema):
    """How many of an answer's points are priced."""

    points_done: int
    points_total: int


Reporter = Callable[[PointProgress], None]


class Batch:
    """`progress` is called before every step, so it may raise to stop the batch."""

    def __init__(self, points: int, execution: Execution | None, progress: Reporter | None) -> None:
        self._execution = execution or Execution()
        self._progress = progress
        self._points = points
        self._done = 0
        self._path_steps = 0

    def plan(self, pricing: Pricing) -> Plan:
        self._report()
        return make_plan(pricing, execution=self._execution)

    def reserve(self, pricing: Pricing, steps: int, loc: Location) -> None:
        """Count a run's work against the limit, which holds for the batch as a whole."""
        self._path_steps += (pricing.simulation.paths or 0) * steps * len(pricing.market.underlyings)
        if self._path_steps > (limit := self._execution.max_path_steps):
            raise Refusal(
                loc,
                f"the {self._points:,} points together pass the limit of {limit:.0e} path steps; "
                "send fewer paths, steps or points",
            )

    def price(self, pricing: Pricing, *, is_point: bool = True) -> Result:
        self._report()
        result = simulate(pricing, self._execution)
        self._done += is_point
        return result

    def _report(self) -> None:
        if self._progress:
            self._progress(PointProgress(points_done=self._done, points_total=self._points))


@contextmanager
def refusals_become(reword: Callable[[Refusal], Refusal]) -> Iterator[None]:
    """The engine blames the request that it was given, which is not the one that the user sent."""
    try:
        yield
    except Refusal as refusal:
        raise reword(refusal) from None
