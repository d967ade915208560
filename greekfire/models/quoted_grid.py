"""The axes and shapes that quoted curves and grids share."""

from collections.abc import Sequence
from typing import Annotated

from greekfire.core import limits
from greekfire.core.errors import Refusal
from greekfire.core.fields import INCREASING, Level, Time, items

POINTS = items(1, limits.MAX_CURVE_POINTS)
Times = Annotated[tuple[Time, ...], POINTS, INCREASING]
Levels = Annotated[tuple[Level, ...], POINTS, INCREASING]


def check_one_per_time(values: Sequence[object], times: Sequence[float], what: str) -> None:
    if len(values) != len(times):
        raise Refusal(("values",), f"there are {len(times)} times and {len(values)} {what}s; send a {what} per time")


def check_grid(rows: Sequence[Sequence[object]], times: Sequence[float], width: int, across: str) -> None:
    check_one_per_time(rows, times, "row")
    for index, row in enumerate(rows):
        if len(row) != width:
            raise Refusal(("values", index), f"this row has {len(row)} values; send one for each of {width} {across}")
    if len(rows) * width > limits.MAX_GRID_POINTS:
        raise Refusal(("values",), f"send a grid of at most {limits.MAX_GRID_POINTS:,} points")
