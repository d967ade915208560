"""What is sent once beside a file, such as a schedule or a market, is read again for each row that takes it."""

from collections.abc import Mapping

from greekfire.core import limits
from greekfire.core.errors import Location, Refusal


class Repeats:
    """Counts the values that a file and its options come to, before they are read."""

    def __init__(self) -> None:
        self._count = 0

    def add(self, value: object) -> None:
        self._count += _values_in(value)

    def check(self, loc: Location) -> None:
        if self._count > limits.MAX_FILE_VALUES:
            raise Refusal(
                loc,
                "with the lists that its options and markets give each row, the file passes "
                f"{limits.MAX_FILE_VALUES:,} values here; split it, or send counts and named calendars in their place",
            )


def _values_in(value: object) -> int:
    """A model is not read again, and counts as one."""
    if isinstance(value, list | tuple):
        return sum(map(_values_in, value)) if value and isinstance(value[0], list | tuple | Mapping) else len(value)
    return sum(map(_values_in, value.values())) if isinstance(value, Mapping) else 1
