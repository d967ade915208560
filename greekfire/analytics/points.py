"""Limits and progress for an answer of many prices, such as a ladder."""

from collections.abc import Callable

from greekfire.core.errors import Location, Refusal
from greekfire.core.schema import Schema
from greekfire.simulation.execution import Execution


class PointProgress(Schema):
    """How many of an answer's points are priced."""

    points_done: int
    points_total: int


Reporter = Callable[[PointProgress], None]  # It may raise to stop the work.


def report_points(progress: Reporter | None, done: int, total: int) -> None:
    if progress:
        progress(PointProgress(points_done=done, points_total=total))


def check_work(points: int, path_steps: int, execution: Execution, loc: Location) -> None:
    """The limit on path steps holds for all the points together."""
    if path_steps > (limit := execution.max_path_steps):
        message = f"the {points:,} points together pass the limit of {limit:.0e} path steps; "
        raise Refusal(loc, message + "send fewer paths, steps or points")
