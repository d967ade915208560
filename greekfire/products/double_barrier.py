from typing import ClassVar, Literal, Self

from pydantic import model_validator

from greekfire.core.errors import Refusal
from greekfire.core.fields import Level
from greekfire.products.base import Examples
from greekfire.products.knock import KnockOption


class DoubleBarrier(KnockOption):
    """An option that either of two barriers starts or ends."""

    level_terms: ClassVar[tuple[str, ...]] = ("strike", "lower", "upper")
    examples: ClassVar[Examples] = [{**each, "lower": 80, "upper": 130} for each in KnockOption.examples]

    type: Literal["double_barrier"] = "double_barrier"
    lower: Level
    upper: Level

    @model_validator(mode="after")
    def _check_barriers(self) -> Self:
        if self.upper <= self.lower:
            raise Refusal(("upper",), f"send an upper barrier above the lower one ({self.lower:g})")
        return self

    @property
    def barriers(self) -> tuple[float | None, float | None]:
        return self.lower, self.upper
