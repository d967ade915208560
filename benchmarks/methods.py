"""Each method's variance and cost, and how `auto` compares with the best unbiased one.

    python -m benchmarks.methods [reductions] [sampling] [levels] [greeks] [auto] [jumps]

A variance is per path. A cost is the CPU time of the kernels per path, pilots included and compiling left out.
"""

import argparse
import math
import time
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, get_args

from greekfire import PriceAnswer, PriceRequest, Refusal
from greekfire.api import pricing
from greekfire.core.backend import Backend
from greekfire.core.settings import ALL_GREEKS, MethodName, Reduction
from greekfire.core.timeline import Array
from greekfire.kernel.code import Arguments, Kernel, Work
from greekfire.simulation.execution import Execution

MARKET = {"spot": 100, "volatility": 0.25, "rate": 0.05, "dividend_yield": 0.02}
PLAIN = {"generator": "philox", "variance_reduction": []}
_CALL = {"option": "call", "strike": 100, "expiry": 1}
_BARRIER = {**_CALL, "type": "barrier", "barrier": 90, "direction": "down", "knock": "out"}
CONTRACTS: dict[str, dict[str, Any]] = {
    "call": {**_CALL, "type": "european"},
    "far call": {**_CALL, "type": "european", "strike": 200},
    "digital": {**_CALL, "type": "digital"},
    "barrier": _BARRIER,
    "weekly barrier": {**_BARRIER, "monitoring": 52},
    "lookback": {**_CALL, "type": "lookback"},
    "weekly lookback": {**_CALL, "type": "lookback", "monitoring": 52},
    "Asian": {**_CALL, "type": "asian", "fixings": 52},
    "floating Asian": {**_CALL, "type": "asian", "fixings": 52, "strike": None},
    "continuous Asian": {**_CALL, "type": "asian", "fixings": "continuous"},
}
_NOTE = {"type": "autocallable", "expiry": 2, "observations": 8, "autocall_barrier": 1, "coupon": 0.02, "memory": True}
_NOTE |= {"coupon_barrier": 0.75, "protection_barrier": 0.65}


def _daily(code: str) -> dict[str, Any]:
    return {"type": "script", "expiry": 1, "variables": {"alive": 1}, "events": [{"at": {"count": 252}, "do": code}]}


JUMPY: dict[str, dict[str, Any]] = {
    "daily range accrual": _daily("if 92 <= spot <= 110: pay(1)"),
    "daily accumulator": _daily("if spot >= 105: alive = 0\npay(alive * (spot - 90 - max(90 - spot, 0)))"),
    "quarterly note with memory": _NOTE,
    "the same with a daily knock-in": {**_NOTE, "protection_monitoring": 504},
}
_BIASED = ("finite_difference", "smoothed")
_FOR_MANY_JUMPS = ("antithetic_weight", "extrapolated_difference")  # They have a table of their own.
_COMPARED = [name for name in get_args(MethodName) if name not in _FOR_MANY_JUMPS]
_TIMINGS = 3
_SCRAMBLES = 128  # They pin a variance down to an eighth.
Row = list[str]


class _Stopwatch(Execution):
    seconds = 0.0

    def map(self, backend: Backend, kernel: Kernel, arguments: Arguments, chunks: Iterable[Work]) -> Iterator[Array]:
        started = time.process_time()
        sums = list(super().map(backend, kernel, arguments, chunks))
        self.seconds += time.process_time() - started
        return iter(sums)


class Measure(NamedTuple):
    variance: float
    cost: float
    answer: PriceAnswer


def measure(contract: str, greek: str | None = None, **simulation: Any) -> Measure | None:
    """Of the Greek, or else of the price. None where the settings are refused."""
    terms = CONTRACTS[contract]
    has_steps = "steps" in simulation or "fixings" in terms or "monitoring" in terms
    simulation = {"paths": 1 << (17 if has_steps else 21), "seed": 1, **simulation}
    if simulation.get("generator", "sobol") == "sobol" or "matching" in str(simulation.get("variance_reduction")):
        simulation["replicates"] = _SCRAMBLES
    fields = {"contract": terms, "market": MARKET, "greeks": [greek] if greek else [], "simulation": simulation}
    watches = [_Stopwatch() for _ in range(_TIMINGS)]
    try:
        answer, *_ = (pricing.price(PriceRequest.model_validate(fields), watch) for watch in watches)
    except Refusal:
        return None
    paths, estimate = answer.simulation.paths or 1, answer.greeks[greek] if greek else answer.price
    return Measure(estimate.std_error**2 * paths, min(watch.seconds for watch in watches) / paths, answer)


def _brief(ratio: float) -> str:
    return f"{float(f'{ratio:.2g}'):g}" if ratio >= 1e-3 else f"{ratio:.0e}".replace("e-0", "e-")


def _ratios(found: Measure | None, variance_of: Measure | None, cost_of: Measure | None) -> str:
    if not (found and variance_of and cost_of):
        return ""
    return f"{_brief(found.variance / variance_of.variance)} × {_brief(found.cost / cost_of.cost)}"  # noqa: RUF001


def reductions() -> Iterator[Row]:
    """The price's variance and cost, as ratios to plain Monte Carlo."""
    plain = {name: measure(name, **PLAIN) for name in ("call", "far call", "barrier", "weekly barrier", "Asian")}
    rows = {name: {**PLAIN, "variance_reduction": [name]} for name in get_args(Reduction) if name != "multilevel"}
    yield ["", *plain]
    for label, settings in (rows | {"sobol": {**PLAIN, "generator": "sobol"}, "auto": {}}).items():
        yield [f"`{label}`", *(_ratios(measure(name, **settings), base, base) for name, base in plain.items())]


def sampling() -> Iterator[Row]:
    """The continuous barrier on 32 steps: variance and cost as ratios to the first row, and the gap to the formula."""
    choices = {
        "generator": ["philox", "park_miller"],
        "normals": ["inverse", "polar", "clt"],
        "precision": ["float32"],
        "scheme": ["euler", "milstein"],
        "crossing": ["sampled", "newton", "shift", "none"],
    }
    rows = {f"`{value}`": {setting: value} for setting, values in choices.items() for value in values}
    yield ["", "variance and cost", "price less formula"]
    base = None
    for label, settings in rows.items():
        found = measure("barrier", **{**PLAIN, "steps": 32, "paths": 1 << 22, **settings})
        assert found and found.answer.closed_form
        base, price = base or found, found.answer.price
        gap = f"{price.value - found.answer.closed_form.price:+.3f} ± {price.std_error:.3f}"
        yield [label, _ratios(found, base, base), gap]


def levels() -> Iterator[Row]:
    """Multilevel up to 128 Milstein steps: the price's variance and cost, as ratios to plain paths of 128 steps."""
    names, plain = ("call", "digital", "barrier", "lookback"), {**PLAIN, "scheme": "milstein", "steps": 128}
    multilevel = plain | {"variance_reduction": ["multilevel"], "paths": 1 << 20, "replicates": 256}
    bases = {name: measure(name, **plain) for name in names}
    yield ["", *names]
    yield ["`multilevel`", *(_ratios(measure(name, **multilevel), base, base) for name, base in bases.items())]


def greeks() -> Iterator[Row]:
    """On plain paths: a Greek's variance as a ratio to finite_difference's, and the cost as one to the price's."""
    names = ("call", "digital", "barrier", "weekly barrier", "lookback", "Asian")
    prices = [measure(name, **PLAIN) for name in names]
    yield ["", "", *names]
    for greek in ("delta", "gamma", "theta"):
        methods = _COMPARED if greek != "theta" else ("finite_difference", "conditional", "pricing_equation")
        bumped = None
        for method in methods:
            found = [measure(name, greek, **PLAIN, greek_method=method) for name in names]
            bumped = bumped or found
            if any(found):
                yield [greek, f"`{method}`", *map(_ratios, found, bumped, prices)]


def auto(greeks: Iterable[str] = ("delta", "gamma", "vega")) -> Iterator[Row]:
    """On default sampling: variance times cost under auto, as a ratio to the best unbiased method's."""
    yield ["contract", "Greek", "auto picks", "best", "ratio"]
    for name in [name for name in CONTRACTS if name != "far call"]:
        for greek in greeks:
            work = {}
            for method in ("auto", *(each for each in _COMPARED if each not in _BIASED)):
                if found := measure(name, greek, greek_method=method):
                    work[method] = found.variance * found.cost, found.answer.greeks[greek].method
            (least, best), (own, picked) = min(work.values()), work["auto"]
            yield [name, greek, f"`{picked}`", f"`{best}`", _brief(own / least if least else math.inf if own else 1)]


def jumps() -> Iterator[Row]:
    """Delta, gamma and vega in one request: auto's variances and cost, as ratios to those of centred `malliavin`."""
    wanted = ("delta", "gamma", "vega")
    yield ["", *wanted, "cost"]
    for name, terms in JUMPY.items():
        found = []
        for method in ("auto", {"name": "malliavin", "centred": True}):
            simulation = {"paths": 1 << 18, "seed": 1, "replicates": _SCRAMBLES, "greek_method": method}
            fields = {"contract": terms, "market": MARKET, "greeks": wanted, "simulation": simulation}
            pricing.price(PriceRequest.model_validate(fields))  # It compiles, for the pilot too.
            answer = pricing.price(PriceRequest.model_validate(fields), watch := _Stopwatch())
            found.append((answer.greeks, watch.seconds))
        (own, own_cost), (base, base_cost) = found
        cells = [f"{_brief((own[k].std_error / base[k].std_error) ** 2)} `{own[k].method}`" for k in wanted]
        yield [name, *cells, _brief(own_cost / base_cost)]


def main() -> None:
    tables = {table.__name__: table for table in (reductions, sampling, levels, greeks, auto, jumps)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(tables)}; all unless given")
    parser.add_argument("--greeks", nargs="+", choices=ALL_GREEKS, help="for the auto table")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(tables):
        parser.error(f"there is no table {unknown.pop()}; choose from {', '.join(tables)}")
    for name in options.tables or tables:
        print(f"\n{tables[name].__doc__}\n")
        for place, row in enumerate(auto(options.greeks) if name == "auto" and options.greeks else tables[name]()):
            print(f"| {' | '.join(row)} |" + ("" if place else "\n" + "|---" * len(row) + "|"), flush=True)


if __name__ == "__main__":
    main()
