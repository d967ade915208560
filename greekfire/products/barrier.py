from typing import ClassVar, Literal

from greekfire.core.fields import Choice, Level
from greekfire.products.base import Examples
from greekfire.products.knock import KnockOption


class Barrier(KnockOption):
    """An option that one barrier starts or ends."""

    level_terms: ClassVar[tuple[str, ...]] = ("strike", "barrier")
    examples: ClassVar[Examples] = [{**each, "barrier": 90, "direction": "down"} for each in KnockOption.examples]

    type: Literal["barrier"] = "barrier"
    barrier: Level
    direction: Choice[Literal["up", "down"]]
    """The way that the spot moves to hit the barrier."""

    @property
    def barriers(self) -> tuple[float | None, float | None]:
        return (self.barrier, None) if self.direction == "down" else (None, self.barrier)
