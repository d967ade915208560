"""Finds numbers that are valid, but probably in the wrong unit: 45 days sent as 45 years, or 0.75% as 0.75.

Each is compared with its bound first, so how it was sent is looked at only when it is odd.
"""

import numbers
from collections.abc import Iterator, Mapping
from typing import Any

from greekfire.core.errors import Location, dotted
from greekfire.core.estimates import Notice
from greekfire.models.market import Asset, Market
from greekfire.models.quanto import Quanto
from greekfire.products.base import Contract

_LARGEST_VOLATILITY = 3.0
_LARGEST_RATE = 0.5
_LONGEST_EXPIRY = 25.0
_LARGEST_COUPON = 0.5
_FARTHEST_STRIKE = 20.0  # As a multiple of the spot.


def market_doubts(market: Market, sent: object) -> list[Notice]:
    """`sent` is the market as it came. A model no longer shows how its numbers were written, and is not doubted."""
    doubts = []
    for loc, quote, bound in _fractions(market):
        # One odd point of a curve may be honest. A wrong unit is in all of them.
        if all(abs(value) > bound for _, value in _points(quote)) and (first := next(_points(quote), None)):
            place, value = first
            if _has_no_unit(sent, (*loc, *place)):
                doubts.append(_as_percent(dotted(loc), value))
    return doubts


def _points(quote: Any) -> Iterator[tuple[Location, float]]:
    """A plain number, or each of a curve's or a surface's, with its place."""
    if isinstance(quote, float):
        yield (), quote
    for index, entry in enumerate(getattr(quote, "values", ())):
        if isinstance(entry, float):
            yield ("values", index), entry
        elif quote.type == "surface":
            yield from ((("values", index, at), value) for at, value in enumerate(entry) if value is not None)


def _fractions(market: Market) -> Iterator[tuple[Location, Any, float]]:
    yield ("rate",), market.rate, _LARGEST_RATE
    if market.discount_spread:
        yield ("discount_spread",), market.discount_spread, _LARGEST_RATE
    assets: tuple[Asset | Market, ...] = market.assets or (market,)
    for index, asset in enumerate(assets):
        at = ("assets", index) if market.assets else ()
        yield (*at, "volatility"), asset.volatility, _LARGEST_VOLATILITY
        if asset.dividend_yield:
            yield (*at, "dividend_yield"), asset.dividend_yield, _LARGEST_RATE
        if asset.quanto:
            yield (*at, "quanto", "rate"), asset.quanto.rate, _LARGEST_RATE
        if isinstance(asset.quanto, Quanto):
            yield (*at, "quanto", "fx_volatility"), asset.quanto.fx_volatility, _LARGEST_VOLATILITY


def contract_doubts(contract: Contract, sent: object, market: Market) -> list[Notice]:
    doubts = []
    if (expiry := contract.expiry) >= _LONGEST_EXPIRY and _has_no_unit(sent, ("expiry",)):
        days = f"{expiry:.0f}"
        doubts.append(_doubt(f'expiry {expiry:g} is taken as years; for days send "{days}D", or send a date'))
    for name in contract.level_terms:
        if name.endswith("strike") and (strike := getattr(contract, name)):
            spot = _size_of_underlying(contract, market)
            if abs(strike) > _FARTHEST_STRIKE * spot > 0 and _has_no_unit(sent, (name,)):
                reading = f"is taken in the spot's unit, and is {abs(strike) / spot:,.0f} times the spot of {spot:g}"
                doubts.append(_doubt(f"{name} {strike:.10g} {reading}; check for cents, or a percentage"))
    for name in contract.coupon_terms:
        term = getattr(contract, name)
        listed = [((at,), each) for at, each in enumerate(term)] if isinstance(term, tuple) else [((), term)]
        paid = [(place, each) for place, each in listed if each]
        if paid and all(each >= _LARGEST_COUPON for _, each in paid) and _has_no_unit(sent, (name, *paid[0][0])):
            doubts.append(_as_percent(name, paid[0][1]))
    return doubts


def _size_of_underlying(contract: Contract, market: Market) -> float:
    """A spread may be near zero, so it is measured by its legs."""
    spots = [asset.spot for asset in market.assets] if market.assets else [market.spot or 0.0]
    if (underlying := contract.underlying) is None:
        return spots[0]
    weights = underlying.weights or [1.0] * len(spots)
    terms = zip(weights, spots, contract.initial_levels(spots), strict=False)
    legs = [abs(weight) * spot / initial for weight, spot, initial in terms]
    return sum(legs) if underlying.type == "basket" else max(legs)


def _has_no_unit(sent: Any, loc: Location) -> bool:
    for part in loc:
        if isinstance(sent, Mapping):
            sent = sent.get(part)
        elif isinstance(part, int) and hasattr(sent, "__len__"):
            sent = list(sent)[part]
        else:
            return False
    if not isinstance(sent, str):
        return isinstance(sent, numbers.Number)
    try:
        float(sent.replace("\N{MINUS SIGN}", "-"))
    except ValueError:  # It has a % sign, or is a date or a tenor.
        return False
    return True


def _as_percent(name: str, value: float) -> Notice:
    fix = f'for {value:g}%, send {value / 100:g} or "{value:g}%"'
    return _doubt(f"{name} {value:g} is taken as {100 * value:g}%; {fix}")


def _doubt(message: str) -> Notice:
    return Notice(code="check_units", message=message)
