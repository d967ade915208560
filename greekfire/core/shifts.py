"""The directions that Greeks are taken in."""

from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import NamedTuple, TypeVar

from greekfire.core.params import Lowered, real
from greekfire.kernel.forward import Direction
from greekfire.kernel.functions import shift
from greekfire.kernel.value import Value

T = TypeVar("T")

# Each Greek as derivatives in turn. `spot` and `volatility` exist once per asset.
GREEK_SHIFTS = {
    "delta": ("spot",),
    "gamma": ("spot", "spot"),
    "vega": ("volatility",),
    "theta": ("today",),
    "rho": ("rate",),
    "vanna": ("spot", "volatility"),
    "volga": ("volatility", "volatility"),
    "cross_gamma": ("spot", "spot"),
}
PER_ASSET = ("spot", "volatility")


def shift_name(kind: str, asset: int = 0) -> str:
    return f"{kind} {asset}" if kind in PER_ASSET else kind


def pairs(assets: Sequence[T]) -> list[tuple[T, T]]:
    """Those that have a cross gamma, in order."""
    return list(combinations(assets, 2))


def cross_gamma_keys(names: Sequence[str]) -> dict[str, tuple[str, str]]:
    return {f"cross_gamma.{first}.{second}": (first, second) for first, second in pairs(names)}


def directions(greek: str, asset: int = 0) -> tuple[Direction, ...]:
    return tuple(Direction(shift_name(kind, asset)) for kind in GREEK_SHIFTS[greek])


class Bump(NamedTuple):
    """A finite shift."""

    kind: str
    asset: int
    size: float


class Shifts(Lowered):
    """Amounts added to the spot, the volatility, the rate and today's date: zeros that can be differentiated.

    Finite differences give some of them a real size, by name.
    """

    bumps: tuple[tuple[str, Value], ...] = ()

    @classmethod
    def of(cls, bumps: Iterable[Bump]) -> "Shifts":
        return cls(tuple((shift_name(kind, asset), real(size)) for kind, asset, size in bumps))

    def leaves_alone(self, asset: int) -> bool:
        """Whether every bump is of another asset."""
        own = {shift_name(kind, asset) for kind in (*PER_ASSET, "rate", "today")}
        return own.isdisjoint(name for name, _ in self.bumps)

    def __call__(self, kind: str, asset: int = 0) -> Value:
        name = shift_name(kind, asset)
        sizes = dict(self.bumps)
        return sizes[name] if name in sizes else shift(name)
