"""Risk factors name the numbers of a market, and a scenario shifts them.

Greeks, sensitivities and ladders are all stated in these terms. `models/moves.py` applies a scenario to a market, and
`Shifts` applies one inside a kernel.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple, TypeVar

from greekfire.core.errors import Location
from greekfire.core.params import Lowered, real
from greekfire.kernel.forward import Direction
from greekfire.kernel.functions import shift
from greekfire.kernel.value import Value

T = TypeVar("T")

# The kinds of risk factor that each Greek differentiates by, in turn.
GREEK_FACTORS = {
    "delta": ("spot",),
    "gamma": ("spot", "spot"),
    "vega": ("volatility",),
    "theta": ("today",),
    "rho": ("rate",),
    "vanna": ("spot", "volatility"),
    "volga": ("volatility", "volatility"),
    "cross_gamma": ("spot", "spot"),
    "dividend": ("dividend_yield",),  # Only a book's risk has it.
}
PER_ASSET = ("spot", "volatility")  # Greeks in these are given for each asset.


class RiskFactor(NamedTuple):
    """One number of a market, or a whole curve or surface that moves in parallel."""

    kind: str  # a field of the market or of an asset, such as "spot" or "rate"; or "today"
    asset: int | None = None  # by its index; None for every asset, and for what belongs to the market as a whole
    within: Location = ()  # leads to one number of the field, such as a surface's quote at a time and a strike

    @classmethod
    def of_greek(cls, kind: str, asset: int = 0) -> "RiskFactor":
        return cls(kind, asset if kind in PER_ASSET else None)

    @property
    def name(self) -> str:
        """What a kernel calls it."""
        return self.kind if self.asset is None else f"{self.kind} {self.asset}"


@dataclass(frozen=True)
class Scenario:
    """A set of shifts. That of a spot is relative, so 0.1 is 10% up. The others are added, and today's is in years."""

    shifts: tuple[tuple[RiskFactor, float], ...] = ()

    @classmethod
    def of(cls, shifts: Iterable[tuple[RiskFactor, float]] = (), **for_every_asset: float) -> "Scenario":
        """Shifts of one factor add up, and those of 0 are dropped, so equal moves make equal scenarios."""
        sizes: dict[RiskFactor, float] = {}
        for factor, size in (*shifts, *((RiskFactor(kind), size) for kind, size in for_every_asset.items())):
            sizes[factor] = sizes.get(factor, 0.0) + size
        return cls(tuple(sorted(((factor, size) for factor, size in sizes.items() if size), key=repr)))

    def __bool__(self) -> bool:
        return bool(self.shifts)

    def size(self, kind: str) -> float:
        """The shift of that kind, for code that sees one asset."""
        return next((size for factor, size in self.shifts if factor.kind == kind), 0.0)

    def only(self, *kinds: str) -> "Scenario":
        return Scenario(tuple((factor, size) for factor, size in self.shifts if factor.kind in kinds))

    def without(self, kind: str) -> "Scenario":
        return Scenario(tuple((factor, size) for factor, size in self.shifts if factor.kind != kind))


TODAY = Scenario()


def pairs(assets: Sequence[T]) -> list[tuple[T, T]]:
    """The pairs of assets that have a cross gamma, in order."""
    return list(combinations(assets, 2))


def cross_gamma_keys(names: Sequence[str]) -> dict[str, tuple[str, str]]:
    return {f"cross_gamma.{first}.{second}": (first, second) for first, second in pairs(names)}


def directions(greek: str) -> tuple[Direction, ...]:
    """What to differentiate a trace by, for a Greek of a market with one asset."""
    return tuple(Direction(RiskFactor.of_greek(kind).name) for kind in GREEK_FACTORS[greek])


class Shifts(Lowered):
    """A scenario inside a kernel: the amounts added to the spot, the volatility, the rate and today's date.

    A factor that the scenario leaves alone gets a zero that can be differentiated.
    """

    bumps: tuple[tuple[str, Value], ...] = ()

    @classmethod
    def of(cls, scenario: Scenario, spots: Sequence[float]) -> "Shifts":
        """Each of the scenario's spot and volatility factors names its asset."""
        sizes = [
            (each, size * spots[each.asset or 0] if each.kind == "spot" else size) for each, size in scenario.shifts
        ]
        return cls(tuple((factor.name, real(size)) for factor, size in sizes))

    def leaves_alone(self, asset: int) -> bool:
        """Whether every bump is of another asset."""
        own = {RiskFactor.of_greek(kind, asset).name for kind in (*PER_ASSET, "rate", "today")}
        return own.isdisjoint(name for name, _ in self.bumps)

    def __call__(self, kind: str, asset: int = 0) -> Value:
        name = RiskFactor.of_greek(kind, asset).name
        sizes = dict(self.bumps)
        return sizes[name] if name in sizes else shift(name)
