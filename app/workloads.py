"""The requests that `greekfire bench` and the benchmarks time."""

from typing import Any, NamedTuple

FIVE_GREEKS = ["delta", "gamma", "vega", "theta", "rho"]
PLAIN = {"generator": "philox", "variance_reduction": []}


class Workload(NamedTuple):
    name: str
    request: dict[str, Any]
    steps: int
    price: float | None = None  # from outside this project, where known
    bias: float = 0.0  # allowed for the time step, and for the error of `price` itself

    def simulated(self, **settings: Any) -> "Workload":
        return self.asking(simulation=self.request.get("simulation", {}) | settings)

    def asking(self, **fields: Any) -> "Workload":
        return self._replace(request=self.request | fields)

    def named(self, name: str) -> "Workload":
        return self._replace(name=name)

    def accepts(self, value: float, std_error: float) -> bool:
        return self.price is None or abs(value - self.price) <= 5 * std_error + self.bias


_CALL = {"option": "call", "strike": 100, "expiry": 1}

EUROPEAN = Workload(
    "European call",
    {"contract": {"type": "european", **_CALL}, "market": {"spot": 100, "volatility": 0.2, "rate": 0.05}},
    steps=1,
    price=10.450584,  # Black-Scholes
    bias=1e-6,
)
SMALL_EUROPEAN = EUROPEAN.asking(greeks=FIVE_GREEKS).simulated(paths=65536).named("European call with five Greeks")
ASIAN = Workload(
    "daily Asian call",
    {"contract": {"type": "asian", **_CALL, "fixings": 252}, "market": EUROPEAN.request["market"]},
    steps=252,
    price=5.781824,  # quadrature
    bias=2e-6,
)
BARRIER = Workload(
    "daily down-and-out call",
    {
        "contract": {"type": "barrier", **_CALL, "barrier": 90, "direction": "down", "knock": "out", "monitoring": 252},
        "market": {"spot": 100, "volatility": 0.25, "rate": 0.05, "dividend_yield": 0.02},
        "simulation": PLAIN,
    },
    steps=252,
    price=8.518986,  # quadrature
    bias=3e-6,
)
HESTON = Workload(
    "Heston call, daily QE steps",
    {
        "contract": {"type": "european", **_CALL},
        "market": {
            "spot": 100,
            "volatility": {"type": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.05, "xi": 0.5, "rho": -0.7},
            "rate": 0.04,
            "dividend_yield": 0.01,
        },
        "simulation": PLAIN | {"scheme": "qe", "steps": 252},
    },
    steps=252,
    price=9.183319,  # QuantLib's analytic engine
    bias=2e-3,
)
AUTOCALLABLE = Workload(
    "worst-of-three autocallable",
    {
        "contract": {
            "type": "autocallable",
            "expiry": 3,
            "observations": 12,
            "autocall_barrier": 1.0,
            "coupon": 0.02,
            "coupon_barrier": 0.7,
            "protection_barrier": 0.6,
            "underlying": {"type": "worst_of"},
        },
        "market": {
            "assets": [
                {"name": name, "spot": 100, "volatility": volatility, "dividend_yield": 0.01}
                for name, volatility in (("A", 0.2), ("B", 0.25), ("C", 0.3))
            ],
            "correlation": 0.5,
            "rate": 0.04,
        },
        "simulation": PLAIN,
    },
    steps=12,
)
BERMUDAN = Workload(
    "Bermudan put",
    {
        "contract": {"type": "american", "option": "put", "strike": 110, "expiry": 1, "exercise": 50},
        "market": EUROPEAN.request["market"],
    },
    steps=50,
    price=11.95342,  # QuantLib's finite differences
    bias=5e-3,
)
FIVE_ASSET_AMERICAN = Workload(
    "American best-of on five Heston assets",
    {
        "contract": {"type": "american", **_CALL, "exercise": 252, "underlying": {"type": "best_of"}},
        "market": {
            "assets": [
                {
                    "name": name,
                    "spot": 100,
                    "dividend_yield": 0.08,
                    "volatility": HESTON.request["market"]["volatility"],
                }
                for name in "ABCDE"
            ],
            "correlation": 0.3,
            "rate": 0.05,
        },
        "simulation": {"steps": 252},
    },
    steps=252,
)
LOCAL_VOLATILITY = Workload(
    "call under local volatility",
    {
        "contract": {"type": "european", **_CALL},
        "market": {
            "spot": 100,
            "rate": 0.05,
            "volatility": {
                "type": "local",
                "times": [(row + 1) / 10 for row in range(10)],
                "spots": [55 + 10 * column for column in range(10)],
                "values": [[0.3 - 0.015 * column - 0.002 * row for column in range(10)] for row in range(10)],
            },
        },
        "simulation": PLAIN | {"steps": 100},
    },
    steps=100,
)
LOCAL_NOTE = Workload(
    "autocallable under local volatility",
    {
        "contract": {name: term for name, term in AUTOCALLABLE.request["contract"].items() if name != "underlying"},
        "market": {
            "spot": 100,
            "rate": 0.04,
            "volatility": {
                "type": "local",
                "times": [(row + 1) / 4 for row in range(12)],
                "spots": [30 + 5 * column for column in range(31)],
                "values": [[0.16 + 0.4 * (0.85 + 0.003 * row) ** column for column in range(31)] for row in range(12)],
            },
        },
        "simulation": PLAIN | {"steps": 756},
    },
    steps=756,
)
ASIAN_BARRIER = Workload(
    "NVIDIA's Asian barrier",
    {
        "contract": {
            "type": "script",
            "expiry": 1,
            "variables": {"total": 0, "count": 0, "alive": 1},
            "events": [
                {"at": {"count": 365}, "do": "total += spot\ncount += 1\nif total <= 100 * count:\n    alive = 0"},
                {"at": [1], "do": "pay(alive * max(total / count - 110, 0))"},
            ],
        },
        "market": {"spot": 120, "volatility": 0.35, "rate": 0.05, "dividend_yield": -0.05},
        "simulation": PLAIN | {"scheme": "euler", "precision": "float32"},
    },
    steps=365,
    price=18.711432,  # the mean of 1,600 runs in NVIDIA's fsi-samples
    bias=2e-3,
)
NVIDIA_SAMPLE = ASIAN_BARRIER.simulated(paths=8_192_000).named("NVIDIA's Asian barrier, at its size")
STAC_A2 = FIVE_ASSET_AMERICAN.asking(greeks="all").simulated(paths=25_000).named("five Heston assets, after STAC-A2")
