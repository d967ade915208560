"""Random trades and markets that the formula and the grid can value."""

import math

KINDS = ("european", "digital", "barrier", "double_barrier", "american")
VOLATILITIES = ("number", "term_structure", "local", "surface")


def volatility(kind, draw):
    level, skew = draw.uniform(0.12, 0.45), draw.uniform(-0.25, 0.05)
    times, strikes = [0.2, 0.6, 1.3, 3], [50, 70, 85, 100, 115, 140, 180]

    def smile(time, strike):
        moneyness = math.log(strike / 100)
        return level * (1 + 0.03 * time) * (1 + (skew * moneyness + 0.1 * moneyness**2) / math.sqrt(time + 0.5))

    if kind == "number":
        return level
    if kind == "term_structure":
        return {"type": kind, "times": times, "values": [level * draw.uniform(0.9, 1.1) for _ in times]}
    values = [[smile(time, strike) for strike in strikes] for time in times]
    return {"type": kind, "times": times, "spots" if kind == "local" else "strikes": strikes, "values": values}


def market(kind, draw, *, is_plain=False):
    """Unless it `is_plain`, it may have curves, dividends, a quanto or a spread."""
    made = {"spot": draw.uniform(90, 110), "volatility": volatility(kind, draw), "rate": draw.uniform(-0.01, 0.08)}
    made["dividend_yield"] = draw.uniform(0, 0.04)
    if is_plain:
        return made
    if draw.random() < 0.3:
        made["rate"] = {"times": [0.3, 1, 2], "values": [made["rate"] + draw.uniform(0, 0.01) for _ in range(3)]}
    if draw.random() < 0.4:
        sizes = ({"amount": draw.uniform(0.2, 1)}, {"fraction": draw.uniform(0.002, 0.01)})
        made["dividends"] = [{"time": draw.uniform(0.05, 1.5), **draw.choice(sizes)} for _ in range(2)]
    if draw.random() < 0.25:
        made["quanto"] = {"rate": draw.uniform(0, 0.06), "fx_volatility": 0.12, "correlation": draw.uniform(-0.7, 0.7)}
    if draw.random() < 0.2:
        made["discount_spread"] = 0.01
    return made


def contract(kind, draw, *, is_plain=False):
    """Unless it `is_plain`, it may have a lag, dates or a window."""
    expiry = math.exp(draw.uniform(math.log(0.05), math.log(2.5)))
    move = 0.25 * math.sqrt(expiry)
    made = {"type": kind, "option": draw.choice(["call", "put"]), "expiry": expiry}
    made["strike"] = 100 * math.exp(move * draw.uniform(-1, 1))
    lower, upper = (100 * math.exp(side * (0.11 + move * draw.uniform(0, 1.2))) for side in (-1, 1))
    if not is_plain and draw.random() < 0.3:
        made["payment_lag"] = draw.uniform(0, 0.3)
    if kind == "digital":
        made["pays"] = draw.choice(["cash", "asset"])
    if kind == "american" and not is_plain and draw.random() < 0.4:
        made["exercise"] = draw.choice([3, 12])
    if kind == "spread":
        made |= {"lower_strike": lower, "upper_strike": upper}
        del made["strike"]
    if kind == "barrier":
        made |= draw.choice([{"barrier": lower, "direction": "down"}, {"barrier": upper, "direction": "up"}])
    if kind == "double_barrier":
        made |= {"lower": lower, "upper": upper}
    if "barrier" in kind:
        made |= {"knock": draw.choice(["in", "out"]), "pays": draw.choice(["vanilla", "vanilla", "cash"])}
        made["rebate"] = draw.choice([0, 0, 1.5])
        window = {"window": [0.3 * expiry, 0.8 * expiry]}
        made |= {} if is_plain else draw.choice([{}, {}, {"monitoring": 4}, {"monitoring": 26}, window])
    return made
