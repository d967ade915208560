import math

import greekfire
from tests.support import GREEKS, natural_size


def valued(contract, market, engine, greeks=GREEKS):
    return greekfire.price(contract=contract, market=market, greeks=greeks, simulation={"engine": engine})


def size_of(name, contract, price):
    """What an engine's error is measured against. A price near 0 is a difference of larger terms."""
    pays_cash = contract.get("pays", "cash" if contract["type"] == "digital" else "") == "cash"
    least = 0.2 if pays_cash else 5 * math.sqrt(contract["expiry"])
    return natural_size(name, max(price, least), expiry=contract["expiry"])
