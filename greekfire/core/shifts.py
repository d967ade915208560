"""The directions that Greeks are taken in."""

from collections.abc import Mapping

from greekfire.kernel.forward import Direction
from greekfire.kernel.functions import shift
from greekfire.kernel.value import Value

# Each Greek as derivatives in turn. `spot` and `volatility` exist once per asset.
GREEK_SHIFTS = {
    "delta": ("spot",),
    "gamma": ("spot", "spot"),
    "vega": ("volatility",),
    "theta": ("today",),
    "rho": ("rate",),
    "vanna": ("spot", "volatility"),
    "volga": ("volatility", "volatility"),
}
PER_ASSET = ("spot", "volatility")


def shift_name(kind: str, asset: int = 0) -> str:
    return f"{kind} {asset}" if kind in PER_ASSET else kind


def directions(greek: str, asset: int = 0) -> tuple[Direction, ...]:
    return tuple(Direction(shift_name(kind, asset)) for kind in GREEK_SHIFTS[greek])


class Shifts:
    """Amounts added to the spot, the volatility, the rate and today's date: zeros that can be differentiated.

    Finite differences give some of them a real size, by name.
    """

    def __init__(self, bumps: Mapping[str, Value] | None = None) -> None:
        self._bumps = bumps or {}

    def __call__(self, kind: str, asset: int = 0) -> Value:
        name = shift_name(kind, asset)
        return self._bumps[name] if name in self._bumps else shift(name)
