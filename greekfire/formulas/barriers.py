"""Single and double barriers, continuously monitored."""

import math

from greekfire.formulas.corridor import Corridor
from greekfire.formulas.lognormal import InTheMoney
from greekfire.formulas.setting import Formula, NoFormula, Setting, side_of
from greekfire.formulas.terminal import in_the_money, model_name
from greekfire.kernel.value import Value, lift, number
from greekfire.products.barrier import Barrier
from greekfire.products.double_barrier import DoubleBarrier
from greekfire.products.knock import KnockOption


def single(contract: Barrier, setting: Setting) -> Formula:
    walls = (contract.barrier, math.inf) if contract.direction == "down" else (0.0, contract.barrier)
    return _between("Reiner-Rubinstein", contract, setting, *walls)


def double(contract: DoubleBarrier, setting: Setting) -> Formula:
    return _between("Ikeda-Kunitomo", contract, setting, contract.lower, contract.upper)


def _between(name: str, contract: KnockOption, setting: Setting, lower: float, upper: float) -> Formula:
    continuous = contract.monitoring == "continuous"
    if contract.knocked or (continuous and not lower < setting.quoted_spot < upper):
        return _once_hit(contract, setting)
    if not continuous:
        raise NoFormula
    corridor = Corridor(setting, lower, upper)
    pays_between = (contract.strike, math.inf) if contract.option == "call" else (0.0, contract.strike)
    option = _payoff(contract, corridor.surviving(*pays_between))
    if contract.knock == "in":
        option = _without_barrier(contract, setting) - option
    price = setting.discount * option
    if contract.rebate:
        price += number(contract.rebate) * _unit_rebate(contract, setting, corridor)
    return Formula(name, price)


def _unit_rebate(contract: KnockOption, setting: Setting, corridor: Corridor) -> Value:
    if contract.rebate_at_hit:
        return corridor.paid_at_hit()
    untouched = corridor.surviving().cash
    return setting.discount * (untouched if contract.knock == "in" else 1.0 - untouched)


def _once_hit(contract: KnockOption, setting: Setting) -> Formula:
    if contract.knock == "in":
        return Formula(model_name(setting), setting.discount * _without_barrier(contract, setting))
    if not contract.rebate_at_hit:
        return Formula("known payment", setting.discount * number(contract.rebate))
    return Formula("known payment", lift(0.0) if contract.knocked else number(contract.rebate))


def _without_barrier(contract: KnockOption, setting: Setting) -> Value:
    return _payoff(contract, in_the_money(setting, contract.strike, side_of(contract.option)))


def _payoff(contract: KnockOption, parts: InTheMoney) -> Value:
    if contract.pays == "vanilla":
        return parts.vanilla(number(contract.strike), side_of(contract.option))
    return parts.asset if contract.pays == "asset" else number(contract.cash) * parts.cash
