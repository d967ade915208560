"""What a kernel averages for one trade: its columns, each an integrand of a claim."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

from greekfire.core.params import Lowered, Static
from greekfire.estimators.path_pricer import PathPricer
from greekfire.kernel.forward import Direction
from greekfire.kernel.program import Output
from greekfire.kernel.value import Value
from greekfire.simulation.claim import Claim
from greekfire.simulation.driver import Driver

PathValue = Callable[[PathPricer, Any], Value]  # from a pricer and a term's setting


@dataclass(frozen=True, eq=False)
class Integrand(Static):
    """A value of each path, differentiated in each direction in turn. Make one with `integrand`."""

    value: PathValue
    directions: tuple[Direction, ...]
    reverse: bool
    needs_own_run: bool  # it bends the path for this one product, or sweeps back over it


@cache
def integrand(
    value: PathValue, directions: tuple[Direction, ...] = (), *, reverse: bool = False, needs_own_run: bool = False
) -> Integrand:
    """Equal integrands are one object, which is quick to compare. `value` is a plain function."""
    return Integrand(value, directions, reverse, needs_own_run)


def plain_worth(pricer: PathPricer, _: None) -> Value:
    return pricer.worth()


PRICE = integrand(plain_worth)


class Term(NamedTuple):
    weight: float
    integrand: Integrand
    setting: Lowered | None = None  # the numbers that the integrand needs, such as a bump


class Column(NamedTuple):
    """One output of a kernel: an integrand of a claim.

    Its claim and setting are named by their indices in the trade's outputs, so that columns can share them.
    """

    claim: int
    setting: int
    integrand: Integrand


class _Columns(tuple[Column, ...], Static):
    """A trade's columns. They hold no number, so the Spec takes them whole."""


class TradeOutputs(Lowered):
    claims: tuple[Claim, ...]  # the trade's own, then its controls
    settings: tuple[Lowered | None, ...]
    columns: tuple[Column, ...]

    @property
    def can_share_paths(self) -> bool:
        is_apart = any(claim.own_dynamics or claim.policy for claim in self.claims)
        return not is_apart and not any(column.integrand.needs_own_run for column in self.columns)

    def trace(self, driver: Driver) -> tuple[list[Output], PathPricer]:
        """An output for each column, and the path pricer of the trade's own claim."""
        pricers = [PathPricer(driver, claim) for claim in self.claims]
        outputs = [
            Output(wanted.value(pricers[claim], self.settings[setting]).id, wanted.directions, wanted.reverse)
            for claim, setting, wanted in self.columns
        ]
        return outputs, pricers[0]


Combination = list[tuple[float, int]]  # weights on a trade's columns


class OutputsBuilder:
    def __init__(self, own: Claim) -> None:
        self._claims = {own: 0}
        self._settings: dict[Lowered | None, int] = {}
        self._columns: dict[Column, int] = {}

    def add(self, claim: Claim, terms: Iterable[Term], scale: float = 1.0) -> Combination:
        combination = []
        claim_index = self._claims.setdefault(claim, len(self._claims))
        for weight, wanted, setting in terms:
            column = Column(claim_index, self._settings.setdefault(setting, len(self._settings)), wanted)
            combination.append((scale * weight, self._columns.setdefault(column, len(self._columns))))
        return combination

    def build(self) -> TradeOutputs:
        return TradeOutputs(tuple(self._claims), tuple(self._settings), _Columns(self._columns))
