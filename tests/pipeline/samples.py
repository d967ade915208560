"""Random requests. A `shape` generator makes the choices that change code, and a `numbers` one all the rest."""

from tests.support import GREEKS

MODELS = ("flat", "curves", "dividends", "merton", "heston", "bates", "local", "surface", "quanto", "two assets")
PRODUCTS = ("european", "digital", "spread", "barrier", "double_barrier", "lookback", "asian", "autocallable", "script")


def market(model, numbers):
    level = numbers.uniform(0.18, 0.3)
    base = {"spot": numbers.uniform(97, 103), "rate": numbers.uniform(0.01, 0.05), "volatility": level}
    heston = {"type": "heston", "v0": level**2, "kappa": numbers.uniform(1, 3), "theta": 0.05, "xi": 0.4, "rho": -0.6}
    jumps = {"intensity": numbers.uniform(0.2, 1), "mean": -0.1, "volatility": numbers.uniform(0.1, 0.2)}
    rows = [[level + 0.05, level, level - 0.02], [level + 0.04, level + 0.005, level - 0.01]]
    assets = [{"name": name, "spot": numbers.uniform(97, 103), "volatility": level} for name in "AB"]
    if model == "two assets":
        return {"rate": base["rate"], "assets": assets, "correlation": numbers.uniform(0, 0.7)}
    return (
        base
        | {
            "flat": {},
            "curves": {
                "rate": {"times": [0.4, 2], "values": [base["rate"], 0.04]},
                "volatility": {"type": "term_structure", "times": [0.3, 2], "values": [level, 0.3]},
            },
            "dividends": {"dividends": [{"time": numbers.uniform(0.05, 0.2), "amount": numbers.uniform(1, 2)}]},
            "quanto": {
                "quanto": {
                    "rate": numbers.uniform(0, 0.05),
                    "fx_volatility": 0.1,
                    "correlation": numbers.uniform(-1, 1),
                },
                "discount_spread": numbers.uniform(0.001, 0.02),
                "dividends": [{"time": numbers.uniform(0.05, 0.2), "fraction": numbers.uniform(0.01, 0.03)}],
            },
            "merton": {"jumps": jumps},
            "heston": {"volatility": heston},
            "bates": {"volatility": heston, "jumps": jumps},
            "local": {"volatility": {"type": "local", "times": [0, 2], "spots": [70, 100, 130], "values": rows}},
            "surface": {
                "volatility": {"type": "surface", "times": [0.5, 2], "strikes": [70, 100, 130], "values": rows}
            },
        }[model]
    )


def contract(product, model, shape, numbers, expiry):
    option = {"option": numbers.choice(["call", "put"]), "strike": numbers.uniform(95, 105)}
    dates = shape.choice(["continuous", 2, [expiry / 3, expiry / 2]])
    knock = {**option, "knock": shape.choice(["in", "out"]), "monitoring": dates, "rebate": shape.choice([0, 2])}
    late = {"window": [expiry / 4, expiry], "payment_lag": expiry / 10} if model == "quanto" else {}
    coupon = f"if spot > {numbers.uniform(90, 110)}: total += {numbers.uniform(2, 3)}"
    terms = {
        "european": option,
        "digital": {**option, "cash": numbers.uniform(1, 5)},
        "spread": {"option": option["option"], "lower_strike": option["strike"], "upper_strike": 110},
        "barrier": {**knock, "barrier": numbers.uniform(85, 92), "direction": "down", **late},
        "double_barrier": {**knock, "lower": numbers.uniform(75, 85), "upper": numbers.uniform(120, 130)},
        "lookback": {**option, "monitoring": dates},
        "asian": {**option, "fixings": dates},
        "american": {**option, "option": "put", "exercise": 3},
        "autocallable": {
            "observations": 3,
            "autocall_barrier": numbers.uniform(1, 1.05),
            "coupon": numbers.uniform(0.01, 0.03),
            "coupon_barrier": 0.8,
            "protection_barrier": numbers.uniform(0.6, 0.8),
            "memory": shape.random() < 0.5,
            "autocall_premium": shape.choice([0, [numbers.uniform(0, 0.1), 0.1, 0.2]]),
            "protection_monitoring": shape.choice(["expiry", 6, "continuous"]),
        },
        "script": {
            "variables": {"total": numbers.uniform(0, 1)},
            "events": [{"at": {"count": 2}, "do": coupon}, {"at": [expiry], "do": "pay(total)"}],
        },
    }[product]
    underlying = {"underlying": {"type": shape.choice(["worst_of", "best_of"])}} if model == "two assets" else {}
    return {"type": product, "expiry": expiry, **terms, **underlying}


def request(shape, numbers):
    model, product = shape.choice(MODELS), shape.choice([*PRODUCTS, "american"])
    simulation = {"paths": 1024, "backend": "numpy", "steps": numbers.choice([6, 12]), "seed": numbers.randrange(99)}
    simulation["generator"] = shape.choice(["auto", "philox", "park_miller"])
    return {
        "contract": contract(product, model, shape, numbers, numbers.uniform(0.5, 1.5)),
        "market": market(model, numbers),
        "greeks": shape.sample(GREEKS, 2),
        "simulation": simulation,
    }
