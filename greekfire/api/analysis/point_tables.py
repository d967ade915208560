"""A ladder as a table, with a row for each point."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from greekfire.api.answer import greek_units
from greekfire.core.display import Table
from greekfire.core.estimates import Estimate


class Point(NamedTuple):
    place: Mapping[str, float]
    figures: Mapping[str, Estimate]
    warnings: Sequence[str]


def point_records(points: Sequence[Point]) -> list[dict[str, Any]]:
    records = []
    for point in points:
        record = dict(point.place)
        for name, figure in point.figures.items():
            record |= {name: figure.value, f"{name}_std_error": figure.std_error}
        records.append(record)
    return records


def point_table(points: Sequence[Point]) -> Table:
    names = list(dict.fromkeys(name for point in points for name in point.figures))
    rows = [
        [*(f"{value:g}" for value in point.place.values()), *(str(point.figures.get(name, "")) for name in names)]
        for point in points
    ]
    warnings = dict.fromkeys(f"warning: {message}" for point in points for message in point.warnings)
    return Table([*points[0].place, *names], rows, [*greek_units(names), *warnings])
