"""The axes and shapes that quoted curves and grids share."""

from collections.abc import Sequence
from typing import Annotated

from greekfire.core import limits
from greekfire.core.curves import POINTS as POINTS
from greekfire.core.curves import Times as Times
from greekfire.core.curves import check_one_per_time as check_one_per_time
from greekfire.core.errors import Refusal
from greekfire.core.fields import INCREASING, Level

Levels = Annotated[tuple[Level, ...], POINTS, INCREASING]


def check_grid(rows: Sequence[Sequence[object]], times: Sequence[float], width: int, across: str) -> None:
    check_one_per_time(rows, times, "row")
    for index, row in enumerate(rows):
        if len(row) != width:
            raise Refusal(("values", index), f"this row has {len(row)} values; send one for each of {width} {across}")
    if len(rows) * width > limits.MAX_GRID_POINTS:
        raise Refusal(("values",), f"send a grid of at most {limits.MAX_GRID_POINTS:,} points")
