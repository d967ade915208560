"""Closed forms. Each is traced once, and its Greeks are derivatives of the trace."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from greekfire.core.estimates import ClosedForm
from greekfire.core.shifts import directions
from greekfire.formulas import asians, barriers, lookbacks, terminal
from greekfire.formulas.setting import Formula, NoFormula, Setting
from greekfire.kernel.graph import tracing
from greekfire.kernel.program import Output, evaluate
from greekfire.models.market import Market
from greekfire.products.base import Contract

__all__ = ["closed_form"]

_FORMULAS: dict[str, Callable[[Any, Setting], Formula]] = {
    "european": terminal.european,
    "spread": terminal.spread,
    "digital": terminal.digital,
    "barrier": barriers.single,
    "double_barrier": barriers.double,
    "lookback": lookbacks.lookback,
    "asian": asians.asian,
}
_FLOOR = 1e-12


def closed_form(contract: Contract, market: Market, greeks: Iterable[str] = ()) -> ClosedForm | None:
    """The price and Greeks by formula, or None where there is no formula or its numbers cannot be trusted."""
    greeks = tuple(greeks)
    try:
        answer, floored = _compute(contract, market, greeks, _FLOOR)
        return None if floored and _has_no_limit(contract, market, greeks) else answer
    except NoFormula:
        return None


def _compute(contract: Contract, market: Market, greeks: Sequence[str], floor: float) -> tuple[ClosedForm, bool]:
    write = _FORMULAS.get(getattr(contract, "type", ""))
    if write is None:
        raise NoFormula
    with tracing():
        setting = Setting(contract, market, floor)
        name, price, exact = write(contract, setting)
        values = evaluate([price, *(Output(price.id, directions(greek)) for greek in greeks)])
    if not all(map(math.isfinite, values)):
        raise NoFormula
    # No payoff here is negative, but a difference of terms can round below zero. Adding 0 turns -0.0 into 0.0.
    derivatives = {greek: value + 0.0 for greek, value in zip(greeks, values[1:], strict=True)}
    return ClosedForm(formula=name, exact=exact, price=max(0.0, values[0]), greeks=derivatives), setting.floored


def _has_no_limit(contract: Contract, market: Market, greeks: Sequence[str]) -> bool:
    """With no variance, a path that ends on a jump has no agreed price, and one on a kink has no Greeks.

    It shows as a derivative that keeps growing as the floor under the variance falls.
    """
    watched = ("delta", "gamma", *greeks) if greeks else ("delta",)
    fine, coarse = (_compute(contract, market, watched, floor)[0].greeks for floor in (_FLOOR, 100 * _FLOOR))
    return any(abs(fine[greek]) > 10 * abs(coarse[greek]) > 0 for greek in watched)
