"""Payoffs that depend only on the spot at expiry."""

from greekfire.formulas import heston, merton
from greekfire.formulas.lognormal import InTheMoney, black
from greekfire.formulas.setting import Formula, Setting, side_of
from greekfire.kernel.value import Value, lift, number
from greekfire.models.market import Heston
from greekfire.products.digital import Digital
from greekfire.products.european import European
from greekfire.products.spread import Spread


def model_name(setting: Setting) -> str:
    if isinstance(setting.volatility, Heston):
        return "Bates" if setting.jumps else "Heston"
    return "Merton" if setting.jumps else "Black-Scholes"


def in_the_money(setting: Setting, strike: float, side: float) -> InTheMoney:
    if strike == 0:
        return InTheMoney(setting.forward, lift(1.0)) if side > 0 else InTheMoney(lift(0.0), lift(0.0))
    if isinstance(setting.volatility, Heston):
        return heston.in_the_money(setting, setting.volatility, strike, side)
    if setting.jumps:
        return merton.in_the_money(setting, setting.jumps, strike, side)
    return black(setting.forward, number(strike), setting.diffusive_variance, side)


def vanilla(setting: Setting, strike: float, side: float) -> Value:
    """Undiscounted."""
    return in_the_money(setting, strike, side).vanilla(number(strike), side)


def european(contract: European, setting: Setting) -> Formula:
    return Formula(model_name(setting), setting.discount * vanilla(setting, contract.strike, side_of(contract.option)))


def spread(contract: Spread, setting: Setting) -> Formula:
    side = side_of(contract.option)
    difference = vanilla(setting, contract.lower_strike, side) - vanilla(setting, contract.upper_strike, side)
    return Formula(model_name(setting), setting.discount * side * difference)


def digital(contract: Digital, setting: Setting) -> Formula:
    parts = in_the_money(setting, contract.strike, side_of(contract.option))
    paid = parts.asset if contract.pays == "asset" else number(contract.cash) * parts.cash
    return Formula(model_name(setting), setting.discount * paid)
