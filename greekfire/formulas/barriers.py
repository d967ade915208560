"""Continuously monitored barriers: Reiner and Rubinstein's formulas for one, and Ikeda and Kunitomo's for two."""

import math
from typing import NamedTuple

from greekfire.formulas.corridor import Corridor
from greekfire.formulas.parts import CashOrNothing, Discounted, Worth, cash
from greekfire.formulas.setting import Formula, NoFormula, Setting
from greekfire.formulas.terminal import OptionTerms, european_option


class BarrierTerms(NamedTuple):
    lower: float | None
    upper: float | None
    knocks_in: bool
    is_continuous: bool
    was_hit: bool
    rebate: float
    rebate_at_hit: bool


def barrier_option(setting: Setting, option: OptionTerms, barriers: BarrierTerms) -> Formula:
    lower = barriers.lower or 0.0
    upper = barriers.upper or math.inf
    if barriers.was_hit or (barriers.is_continuous and not lower < setting.spot < upper):
        return _once_hit(setting, option, barriers)
    if not barriers.is_continuous:
        raise NoFormula
    corridor = Corridor(setting, lower, upper)
    in_the_money = (option.strike, math.inf) if option.option == "call" else (0.0, option.strike)
    payment = option.paid_on(corridor.survival(*in_the_money))
    if barriers.knocks_in:
        payment = option.payment(setting) - payment
    price: Worth = Discounted(payment)
    if barriers.rebate:
        price += barriers.rebate * _unit_rebate(corridor, barriers)
    return Formula("Ikeda-Kunitomo" if barriers.lower and barriers.upper else "Reiner-Rubinstein", price)


def _unit_rebate(corridor: Corridor, barriers: BarrierTerms) -> Worth:
    if barriers.rebate_at_hit:
        return corridor.paid_at_hit()
    no_touch = CashOrNothing(corridor.survival())
    return Discounted(no_touch if barriers.knocks_in else cash(1.0) - no_touch)


def _once_hit(setting: Setting, option: OptionTerms, barriers: BarrierTerms) -> Formula:
    if barriers.knocks_in:
        return european_option(setting, option)
    if not barriers.rebate_at_hit:
        return Formula("known payment", Discounted(cash(barriers.rebate)))
    return Formula("known payment", cash(0.0 if barriers.was_hit else barriers.rebate))
