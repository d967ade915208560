"""Contracts and markets that reach every branch of the formulas, and some that have none."""


def random_market(rng):
    def curve(low, high):
        return {"times": [0.3, 0.9, 2], "values": sorted(rng.uniform(low, high) for _ in range(3))}

    market = {
        "spot": rng.choice([100, rng.uniform(80, 120)]),
        "rate": rng.choice([0, rng.uniform(-0.05, 0.1), rng.uniform(-0.05, 0.1)]),
        "dividend_yield": rng.choice([0, rng.uniform(-0.02, 0.06)]),
        "volatility": rng.choice([0, *(rng.uniform(0.02, 0.9) for _ in range(7))]),
    }
    if rng.random() < 0.15:
        market |= {"rate": curve(-0.01, 0.08), "dividend_yield": curve(0, 0.04)}
    if rng.random() < 0.15:
        market["volatility"] = {"type": "term_structure", **curve(0.1, 0.5)}
    if rng.random() < 0.15:
        ranges = {"v0": (0, 0.2), "kappa": (0, 5), "theta": (0.01, 0.2), "xi": (0, 1.5), "rho": (-0.95, 0.5)}
        market["volatility"] = {"type": "heston"} | {name: rng.uniform(*ends) for name, ends in ranges.items()}
    if rng.random() < 0.12:
        market["jumps"] = {"intensity": rng.uniform(0, 1), "mean": rng.uniform(-0.2, 0.1), "volatility": 0.2}
    return market


def random_contract(rng):
    expiry = rng.choice([0, *(rng.uniform(0.02, 3) for _ in range(15))])
    strike = rng.choice([0, 100, *(rng.uniform(70, 135) for _ in range(8))])
    pays = rng.choice([{"pays": "asset"}, {"pays": "cash", "cash": rng.uniform(1, 9)}])
    knock = rng.choice([{"knock": "in"}, {"knock": "out"}, {"knock": "out", "rebate_at": "expiry"}])
    knock |= {"strike": strike, "rebate": rng.choice([0, rng.uniform(1, 5)]), "knocked": rng.random() < 0.1}
    knock |= rng.choice([{}, pays])
    fixings = [
        {"fixings": rng.randint(1, 20)},
        {"fixings": 3, "past_fixings": [rng.uniform(50, 500)]},
        {"fixings": [], "past_fixings": [rng.uniform(80, 120)]},
        {"fixings": "continuous", "averaging_start": rng.choice([0, expiry / 3])},
        {"fixings": "continuous", "averaging_start": -rng.uniform(0.1, 1), "past_average": rng.uniform(80, 120)},
    ]
    asian = {"type": "asian", "strike": rng.choice([None, strike, strike]), **rng.choice(fixings)}
    terms = [
        {"type": "european", "strike": strike},
        {"type": "digital", "strike": strike, **pays},
        {"type": "spread", "lower_strike": strike, "upper_strike": strike + rng.uniform(0, 30)},
        {"type": "barrier", "direction": "down", "barrier": rng.uniform(60, 100), **knock},
        {"type": "barrier", "direction": "up", "barrier": rng.uniform(100, 150), **knock},
        {"type": "double_barrier", "lower": rng.uniform(50, 95), "upper": rng.uniform(105, 160), **knock},
        {"type": "lookback", "strike": rng.choice([None, strike]), "running_extremum": rng.uniform(80, 120)},
        asian | {"average": "arithmetic"},
        asian | {"average": "geometric"},
    ]
    return {"option": rng.choice(["call", "put"]), "expiry": expiry, **rng.choice(terms)}
