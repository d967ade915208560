"""A warm listed option with Greeks, on a stored index with a new spot, beside a bare /healthz on the same server.

python -m benchmarks.stored                     # on a fit to a made-up chain of the S&P 500's size
python -m benchmarks.stored --market spx.json   # on a market that greekfire calibrate wrote
"""

import argparse
import http.client
import json
import statistics
import time
from collections import defaultdict
from pathlib import Path
from typing import Any

import greekfire
from benchmarks.served import serving
from greekfire.app.index_chain import index_chain

GREEKS = ["delta", "gamma", "vega", "theta", "rho"]


def listed_put(market: dict[str, Any], spot: float) -> dict[str, Any]:
    contract = {"type": "european", "option": "put", "strike": round(spot, -2) or spot, "expiry": "3M"}
    return {"contract": contract, "market": market, "greeks": GREEKS, "simulation": {"engine": "auto"}}


def seconds_for(connection: http.client.HTTPConnection, method: str, route: str, request: Any = None) -> float:
    body = request and json.dumps(request).encode()
    started = time.perf_counter()
    connection.request(method, route, body)
    reply = connection.getresponse()
    answer = reply.read()
    seconds = time.perf_counter() - started
    if reply.status != 200:
        raise RuntimeError(f"{reply.status} {answer!r}")
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--market", type=Path)
    parser.add_argument("--rounds", type=int, default=200)
    options = parser.parse_args()
    if options.market:
        market = json.loads(options.market.read_text())
    else:
        market = greekfire.calibrate(index_chain(50, 120)).model_dump(mode="json")["market"]
    first, found = market["spot"], defaultdict(list)
    with serving() as server:
        connection = http.client.HTTPConnection(server.url.removeprefix("http://"))
        seconds_for(connection, "PUT", "/v1/markets/SPX", market)
        cases = {
            "a stored market": {"stored": "SPX"},
            "the market sent in full": market,
            "a flat volatility": {"volatility": 0.2},
        }
        for number in range(options.rounds):  # In turn, so that all meet the same noise.
            spot = first * (1 + 1e-6 * number)
            for name, sent in cases.items():
                found["/healthz"].append(seconds_for(connection, "GET", "/healthz"))
                found[name].append(
                    seconds_for(connection, "POST", "/v1/price", listed_put({**sent, "spot": spot}, first))
                )
    medians = {name: statistics.median(seconds) for name, seconds in found.items()}
    for name, median in medians.items():
        print(f"{name:25}{1000 * median:7.2f} ms {median / medians['/healthz']:6.1f} times /healthz")


if __name__ == "__main__":
    main()
