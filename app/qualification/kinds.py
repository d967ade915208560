"""Small real requests that between them use every contract, model, generator and family of estimators."""

from collections.abc import Sequence
from typing import Any

Json = dict[str, Any]

MARKET: Json = {"spot": 100, "volatility": 0.25, "rate": 0.05, "dividend_yield": 0.02}
HESTON = MARKET | {"volatility": {"type": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.05, "xi": 0.9, "rho": -0.7}}
_GRID = {"times": [0.5, 1], "values": [[0.27, 0.25, 0.24], [0.265, 0.25, 0.243]]}
LOCAL = MARKET | {"volatility": {"type": "local", "spots": [80, 100, 125], **_GRID}}
SURFACE = MARKET | {"volatility": {"type": "surface", "strikes": [80, 100, 125], **_GRID}}
MIXED = MARKET | {
    "volatility": {
        "type": "stochastic_local",
        "surface": SURFACE["volatility"],
        "heston": HESTON["volatility"],
        "mixing": 0.5,
    }
}
JUMPS = {"jumps": {"intensity": 0.8, "mean": -0.1, "volatility": 0.15}}
RATES = {"short_rate": {"type": "hull_white", "mean_reversion": 0.1, "volatility": 0.02, "correlation": 0.3}}
DIVIDEND = {"dividends": [{"time": 0.3, "amount": 2}]}
ASSETS = {
    "assets": [{"name": "A", "spot": 100, "volatility": 0.2}, {"name": "B", "spot": 50, "volatility": 0.3}],
    "correlation": 0.4,
    "rate": 0.03,
}

CALL: Json = {"type": "european", "option": "call", "strike": 100}
DIGITAL = CALL | {"type": "digital"}
BARRIER = CALL | {"type": "barrier", "barrier": 85, "direction": "down", "knock": "out"}
ASIAN = CALL | {"type": "asian", "fixings": 37}
NOTE: Json = {"type": "autocallable", "observations": 4, "autocall_barrier": 1.05, "coupon": 0.02, "memory": True}
NOTE |= {"coupon_barrier": 0.8, "protection_barrier": 0.7, "underlying": {"type": "worst_of"}}
STEP_DOWN: Json = {
    "type": "autocallable",
    "observations": [0.1, 0.2, 0.4],
    "autocall_barrier": [None, 1.05, 1],
    "coupon": [0, 0.01, 0.02],
}
STEP_DOWN |= {"protection_barrier": 0.8, "protection_monitoring": "continuous", "payment_dates": [0.4, 0.8, 1.1]}
STOPPING = {"type": "script", "events": [{"at": {"count": 3}, "do": "if spot > 105: pay(spot, lag=0.1); stop()"}]}
SCRIPT = {
    "type": "script",
    "variables": {"best": 0},
    "events": [
        {"at": {"count": 6}, "do": "if spot > best:\n    best = spot"},
        {"at": [1], "do": "pay(sqrt(best) * log(best / spot + 1) if best > 105 else 0)"},
    ],
}
RUNNING = {
    "type": "script",
    "trade_date": "2027-01-14",
    "events": [{"at": {"every": "3M"}, "do": "pay(rank(2, low(spot), 95, 80) * normal_cdf(time), lag=0.4)"}],
}
FLOATING = {"type": "script", "events": [{"at": {"count": 2}, "do": "pay(A * zero_rate(6), lag=0.5)"}]}
_CLOSES = {"2027-01-14": 100, "2027-04-14": 90, "2027-07-14": 104}


def request(
    contract: Json, market: Json = MARKET, greeks: Sequence[str] = (), *, sensitivities: bool = False, **simulation: Any
) -> Json:
    """With no simulation given, it is `auto`; otherwise what is not given is plain."""
    plain = {"generator": "philox", "variance_reduction": []} if simulation else {}
    return {
        "contract": {"expiry": 1, **contract},
        "market": market,
        "greeks": greeks,
        "sensitivities": sensitivities,
        "simulation": {"paths": 512, "seed": 3, "replicates": 8, **plain, **simulation},
    }


KINDS: dict[str, Json] = {
    "European, every Greek": request(CALL, greeks=["delta", "gamma", "vega", "theta", "rho", "vanna", "volga"]),
    "Asian, reflected Sobol and a control": request(ASIAN, greeks=["delta"]),
    "continuous Asian, matched": request(
        ASIAN | {"fixings": "continuous"}, steps=5, variance_reduction=["moment_matching", "antithetic"]
    ),
    "bridge with a rebate": request(BARRIER | {"rebate": 2}, greeks=["delta"], normals="polar"),
    "a late window, paid late": request(
        BARRIER | {"rebate": 2, "window": [0.25, 0.75], "payment_lag": 0.1}, greeks=["delta", "theta"]
    ),
    "cross gamma of a quanto and a future, with jumps and dividends": request(
        CALL | {"strike": -5, "underlying": {"type": "basket", "weights": [1, -1]}},
        {
            "rate": 0.03,
            "discount_spread": 0.01,
            "correlation": 0.5,
            "assets": [
                {
                    "name": "A",
                    "spot": 100,
                    "volatility": 0.2,
                    "quanto": {"rate": 0.01, "fx_volatility": 0.1, "correlation": 0.3},
                    "dividends": [{"time": 0.3, "fraction": 0.02}, {"time": 0.6, "amount": 1}],
                },
                {"name": "B", "spot": 100, "volatility": 0.3, "future": True}
                | {"jumps": {"intensity": 1, "mean": -0.1, "volatility": 0.1}},
            ],
        },
        greeks=["cross_gamma"],
    ),
    "one-step survival": request(BARRIER | {"monitoring": 7}, greeks=["gamma"], normals="inverse"),
    "double barrier, Park-Miller": request(
        {"type": "double_barrier", "option": "put", "strike": 100, "lower": 70, "upper": 130, "knock": "in"},
        generator="park_miller",
    ),
    "lookback, Newton, adjoint": request(
        {"type": "lookback", "option": "put"}, greeks=["vega"], steps=3, crossing="newton", greek_method="adjoint"
    ),
    "digital, strata and vibrato": request(
        DIGITAL, greeks=["delta"], greek_method="vibrato", variance_reduction=["stratified", "importance"]
    ),
    "spread, weights and smoothing": request(
        {"type": "spread", "option": "call", "lower_strike": 95, "upper_strike": 110},
        greeks=["delta", "vega", "rho"],
        greek_method={"delta": "malliavin", "vega": "likelihood_ratio", "rho": "smoothed"},
        normals="clt",
    ),
    "Heston barrier, corrected": request(BARRIER, HESTON, ["delta"], steps=8, bias_correction="richardson"),
    "Bates with a dividend": request(CALL, HESTON | JUMPS | DIVIDEND, ["delta"], steps=6),
    "local volatility, sensitivities": request(CALL, LOCAL, sensitivities=True, steps=6, scheme="milstein"),
    "surface, multilevel": request(CALL, SURFACE, steps=8, variance_reduction=["multilevel"]),
    "stochastic-local, and its fit": request(CALL, MIXED, steps=6),
    "Hull-White rates": request(FLOATING, ASSETS | RATES, ["rho"], generator="philox"),
    "a surface, and its fit to the rates": request(CALL, SURFACE | RATES, steps=6),
    "a book on shared paths": {
        "trades": [{"contract": {**each, "expiry": years}} for each in (CALL, BARRIER) for years in (0.4, 0.5)],
        "market": request(CALL, HESTON)["market"],
        "greeks": ["delta"],
        "simulation": {"paths": 256, "replicates": 8, "variance_reduction": []},
    },
    "a netting set's exposure": {
        "trades": [
            {"contract": {**each, "expiry": 0.5}, "quantity": quantity}
            for each, quantity in ((CALL, -1), (BARRIER | {"monitoring": 2, "payment_lag": 0.2}, 2))
        ],
        "market": MARKET,
        "times": [0.3, 0.6],
        "collateral": {"threshold": 2, "margin_period": 0.05},
        "counterparty": {"hazard_rate": 0.02},
        "simulation": {"paths": 256, "replicates": 4},
    },
    "twin paths and extrapolated differences": request(
        SCRIPT, greeks=["gamma", "vega"], greek_method={"gamma": "antithetic_weight", "vega": "extrapolated_difference"}
    ),
    "steered down and then up": request(BARRIER | {"barrier": 55, "knock": "in", "monitoring": 3}),
    "worst-of autocallable": request(NOTE, ASSETS, ["delta"], generator="philox"),
    "step-down note, continuous knock-in": request(STEP_DOWN, greeks=["delta"], greek_method="malliavin")
    | {"redemption": True},
    "script that stops and pays late": request(STOPPING, greeks=["delta"], greek_method="malliavin"),
    "running script with a low, and payments owed": request(
        RUNNING, MARKET | {"valuation_date": "2027-07-20", "closes": _CLOSES}, greeks=["delta", "rho"]
    ),
    "Bermudan": request(CALL | {"type": "american", "option": "put", "exercise": 3}, greeks=["gamma"], steps=3),
    "American on Heston assets": request(
        CALL | {"type": "american", "exercise": 2, "underlying": {"type": "best_of"}},
        ASSETS | {"assets": [{"name": name, "spot": 100, "volatility": HESTON["volatility"]} for name in "AB"]},
        greeks=["gamma"],
        steps=2,
    ),
    "callable note": request(NOTE | {"observations": 2, "issuer_call": True}, ASSETS, steps=4),
    "script": request(SCRIPT, greeks=["vega"], greek_method="finite_difference"),
}
