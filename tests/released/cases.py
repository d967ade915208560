"""The requests whose answers are recorded. Between them they use every contract, model, generator and Greek method."""

MARKET = {"spot": 100, "volatility": 0.25, "rate": 0.05, "dividend_yield": 0.02}
HESTON = MARKET | {"volatility": {"type": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.05, "xi": 0.5, "rho": -0.7}}
_GRID = {"times": [0.5, 1], "values": [[0.27, 0.25, 0.24], [0.265, 0.25, 0.243]]}
LOCAL = MARKET | {"volatility": {"type": "local", "spots": [80, 100, 125], **_GRID}}
SURFACE = MARKET | {"volatility": {"type": "surface", "strikes": [80, 100, 125], **_GRID}}
BATES = HESTON | {"jumps": {"intensity": 0.8, "mean": -0.1, "volatility": 0.15}}
DATED = MARKET | {"valuation_date": "2027-01-04", "rate": "5%", "dividends": [{"time": "2027-06-01", "amount": 2}]}
ASSETS = {
    "assets": [{"name": "A", "spot": 100, "volatility": 0.2}, {"name": "B", "spot": 100, "volatility": 0.3}],
    "correlation": 0.4,
    "rate": 0.03,
}

CALL = {"type": "european", "option": "call", "strike": 100, "expiry": 1}
DIGITAL = CALL | {"type": "digital"}
BARRIER = CALL | {"type": "barrier", "barrier": 85, "direction": "down", "knock": "out"}
CORRIDOR = CALL | {"type": "double_barrier", "lower": 70, "upper": 130, "knock": "in"}
ASIAN = CALL | {"type": "asian", "fixings": 12}
LOOKBACK = {"type": "lookback", "option": "put", "expiry": 1}
SPREAD = {"type": "spread", "option": "call", "lower_strike": 95, "upper_strike": 110, "expiry": 1}
AMERICAN = CALL | {"type": "american", "option": "put"}
NOTE = {"type": "autocallable", "expiry": 1, "observations": 4, "autocall_barrier": 1.05, "coupon": 0.02}
NOTE |= {"coupon_barrier": 0.8, "protection_barrier": 0.7, "underlying": {"type": "worst_of"}}
CALLABLE = {"type": "autocallable", "expiry": 1, "observations": 4, "coupon": 0.02, "issuer_call": True}
CALLABLE |= {"protection_barrier": 0.7}
SCRIPT = {"type": "script", "expiry": 1, "variables": {"best": 0}}
SCRIPT["events"] = [{"at": {"count": 6}, "do": "best = max(best, spot)"}, {"at": [1], "do": "pay(best - spot)"}]

SMALL = {"paths": 4096, "backend": "numpy"}
PLAIN = {"generator": "philox", "variance_reduction": []}


def one(contract, market=MARKET, greeks="", sensitivities=False, **simulation):
    asked = {"greeks": greeks.split(), "sensitivities": sensitivities, "simulation": SMALL | simulation}
    return {"contract": contract, "market": market, **asked}


def reduced(contract, *reductions, **simulation):
    return one(contract, **PLAIN | {"variance_reduction": list(reductions)} | simulation)


PRICES = {
    "European": one(CALL, greeks="delta gamma vega theta rho vanna volga"),
    "dates and a dividend": one(CALL | {"expiry": "2028-01-04"}, DATED, "delta"),
    "digital": one(DIGITAL, greeks="delta gamma"),
    "barrier": one(BARRIER | {"rebate": 2}, greeks="delta vega"),
    "discrete barrier": one(BARRIER | {"monitoring": 12}, greeks="delta gamma"),
    "double barrier": one(CORRIDOR, generator="park_miller"),
    "Asian": one(ASIAN, greeks="delta vega"),
    "continuous Asian": one(ASIAN | {"fixings": "continuous"}),
    "lookback": one(LOOKBACK, greeks="vega", greek_method="adjoint"),
    "Bermudan": one(AMERICAN | {"exercise": 4}, greeks="delta"),
    "note": one(NOTE, ASSETS, "delta"),
    "best of": one(CALL | {"underlying": {"type": "best_of"}}, ASSETS, "delta"),
    "script": one(SCRIPT, greeks="vega", greek_method="finite_difference"),
    "Heston": one(CALL, HESTON, "delta vega"),
    "Bates": one(CALL, BATES),
    "local volatility": one(CALL, LOCAL, sensitivities=True, scheme="milstein", steps=32),
    "surface": one(CALL, SURFACE, "delta"),
    "weights": one(SPREAD, greeks="delta vega", greek_method={"delta": "malliavin", "vega": "likelihood_ratio"}),
    "smoothed": one(DIGITAL, greeks="delta", greek_method="smoothed", **PLAIN),
    "vibrato": one(DIGITAL, greeks="delta", greek_method="vibrato", scheme="euler", steps=16, **PLAIN),
    "float32": one(ASIAN, precision="float32", normals="polar", **PLAIN),
    "controls": reduced(ASIAN, "antithetic", "control_underlying", "control_vanilla", "control_geometric"),
    "parity": reduced(CALL | {"strike": 70}, "parity"),
    "moments": reduced(ASIAN, "moment_matching", normals="clt"),
    "paths matched": reduced(ASIAN, "path_matching"),
    "strata": reduced(CALL | {"strike": 140}, "stratified", "importance"),
    "optimal strata": reduced(CALL, "stratified_optimal"),
    "multilevel": reduced(CALL, "multilevel", scheme="euler", steps=16),
    "Newton": one(LOOKBACK, crossing="newton", steps=4, **PLAIN),
    "sampled": one(BARRIER, crossing="sampled", steps=4, **PLAIN),
    "shift": one(BARRIER, crossing="shift", steps=32, **PLAIN),
    "a target": one(ASIAN, target_std_error=0.01, paths=2**16),
    "a rolled schedule and a lag": one(ASIAN | {"fixings": {"every": "1M"}, "payment_lag": "2BD"}, DATED, "rho"),
    "a window": one(BARRIER | {"window": [0.25, 0.75]}, greeks="delta"),
    "a quanto": one(CALL, MARKET | {"quanto": {"rate": 0.01, "fx_volatility": 0.1, "correlation": 0.3}}, "vega"),
    "a future": one(CALL, {"spot": 100, "volatility": 0.3, "rate": 0.04, "future": True}, "rho"),
    "an American": one(AMERICAN, greeks="delta"),
    "a callable note": one(CALLABLE, greeks="delta"),
    "cross gamma": one(CALL | {"underlying": {"type": "best_of"}}, ASSETS, "cross_gamma"),
    "no correction": one(CALL, HESTON, bias_correction="none"),
    "extra dates": one(CALL, HESTON, steps=32, bias_correction="richardson", extra_dates=[0.5, 2]),
}

_BOOK = "id,type,option,strike,expiry,spot,volatility\n{},european,call,100,1,100,20%\n"
# A request that earns each warning. Those that a better method could make needless are only held to stay documented.
WARNINGS = {
    "time_step_bias": one(CALL, scheme="euler", steps=2, paths=2**18, **PLAIN),
    "exercise_bias": PRICES["Bermudan"],
    "bump_bias": one(DIGITAL, greeks="delta", greek_method="finite_difference"),
    "smoothing_bias": PRICES["smoothed"],
    "matching_bias": PRICES["moments"],
    "normals_bias": PRICES["moments"],
    "heavy_tails": one(CALL | {"expiry": 4}, MARKET | {"volatility": 2}, **PLAIN),
    "few_paths_count": one(CALL | {"strike": 195}, **PLAIN),
    "no_variation": one(CALL | {"strike": 1000}, **PLAIN),
    "target_missed": one(CALL, target_std_error=1e-9, **PLAIN),
    "no_randomness": one(CALL, MARKET | {"volatility": 0}, "delta"),
    "barrier_hit_today": one(BARRIER | {"barrier": 105}),
    "extremum_replaced": one(LOOKBACK | {"running_extremum": 90}),
    "setting_unused": one(CALL, crossing="bridge"),
    "trades_left_out": {"trades": [{"contract": CALL}, {"contract": {}}], "market": MARKET, "simulation": SMALL},
    "trade_warnings": {"trades": [{"contract": BARRIER | {"barrier": 105}}], "market": MARKET, "simulation": SMALL},
    "unnamed_underlying": {
        "trades": [{"contract": CALL, "market": MARKET | {"spot": spot}} for spot in (90, 100)],
        "greeks": ["delta"],
        "simulation": SMALL,
    },
    "check_units": one(CALL, MARKET | {"rate": 0.75}),
    "encoding_guessed": _BOOK.format("Société Générale").encode("cp1252"),
    "total_row_skipped": (_BOOK.format("A") + "Total,,,,,,\n").encode(),
}
DOCUMENTED_WARNINGS = (
    "exercise_boundary",
    "last_step_bias",
    "generator_period",
    "rounding",
    "surface_bounded",
    "sensitivity_undefined",
    "surface_repaired",
    "correlation_repaired",
    "leverage_uncertain",
    "mixed_dates",
    "error_is_a_bound",
)


def warning_codes(client, request):
    if isinstance(request, bytes):
        reply = client.post("/v1/portfolio", content=request, params=SMALL, headers={"Content-Type": "text/csv"})
    else:
        reply = client.post("/v1/portfolio" if "trades" in request else "/v1/price", json=request)
    assert reply.status_code == 200, reply.text
    return [warning["code"] for warning in reply.json()["warnings"]]


def figures(answer):
    estimates = {"price": answer["price"], **answer["greeks"], **(answer.get("sensitivities") or {})}
    return {name: [each["value"], each["std_error"]] for name, each in estimates.items()}
