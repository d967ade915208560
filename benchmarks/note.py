"""Times a five-year quanto note on two indices, with a daily knock-in and five Greeks, on default settings."""

import argparse
import time

import greekfire
from greekfire.cpu_fallback.simd.cores import thread_count
from greekfire.cpu_fallback.simd.target import processor_name

GREEKS = ("delta", "gamma", "vega", "theta", "rho")
NOTE = {
    "type": "autocallable",
    "expiry": 5,
    "underlying": {"type": "worst_of"},
    "observations": 20,
    "non_call": 1,
    "autocall_barrier": 1,
    "coupon": 0.025,
    "coupon_barrier": 0.7,
    "protection_barrier": 0.6,
    "protection_monitoring": 1260,
    "payment_lag": "5D",
}
MARKET = {
    "rate": 0.04,
    "discount_spread": 0.008,
    "correlation": 0.55,
    "assets": [
        {
            "name": "Japan",
            "spot": 50000,
            "volatility": 0.24,
            "dividend_yield": 0.016,
            "quanto": {"rate": 0.01, "fx_volatility": 0.11, "correlation": -0.3},
        },
        {
            "name": "Europe",
            "spot": 5700,
            "volatility": 0.19,
            "dividend_yield": 0.029,
            "quanto": {"rate": 0.022, "fx_volatility": 0.08, "correlation": 0.2},
        },
    ],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paths", type=int, help="in place of the default")
    paths = parser.parse_args().paths
    print(f"{processor_name()}, {thread_count()} threads")
    for title, greeks in (("price alone", ()), ("five Greeks", GREEKS)):
        for run in ("first", "warm"):
            wall, cpu = time.perf_counter(), time.process_time()
            answer = greekfire.price(contract=NOTE, market=MARKET, greeks=greeks, simulation={"paths": paths})
            print(f"{title}, {run}: {time.perf_counter() - wall:.2f} s, and {time.process_time() - cpu:.2f} s of CPU")
    print(answer)


if __name__ == "__main__":
    main()
