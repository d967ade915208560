"""Contracts in a line, each with a year to expiry unless told otherwise."""


def _contract(type, option, **terms):
    return {"type": type, "option": option, "expiry": 1, **terms}


def european(option, strike, **terms):
    return _contract("european", option, strike=strike, **terms)


def spread(option, lower, upper, **terms):
    return _contract("spread", option, lower_strike=lower, upper_strike=upper, **terms)


def digital(option, strike, **terms):
    return _contract("digital", option, strike=strike, **terms)


def barrier(option, direction, knock, level, strike=100, **terms):
    return _contract("barrier", option, direction=direction, knock=knock, barrier=level, strike=strike, **terms)


def lookback(option, **terms):
    return _contract("lookback", option, **terms)


def asian(option, fixings, **terms):
    return _contract("asian", option, fixings=fixings, **terms)
