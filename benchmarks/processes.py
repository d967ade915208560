"""Requests a second from one server process and from several, on requests whose time is nearly all Python's."""

import argparse
import http.client
import json
import time
from concurrent.futures import ThreadPoolExecutor

from benchmarks.served import serving
from greekfire.app import workloads
from greekfire.cpu_fallback.simd.cores import thread_count

# With few paths a CPU is left with what a GPU's host does at any count of paths.
_NOTE = workloads.AUTOCALLABLE.asking(greeks=workloads.FIVE_GREEKS, simulation={"paths": 1024})
_REQUESTS_PER_CONNECTION = 20  # A connection stays with the process that accepted it.


def requests_per_second(url: str, clients: int, seconds: float) -> float:
    body, ends_at = json.dumps(_NOTE.request).encode(), time.monotonic() + seconds

    def keep_asking(_: int) -> int:
        connection, answered = http.client.HTTPConnection(url.removeprefix("http://"), timeout=120), 0
        while time.monotonic() < ends_at:
            connection.request("POST", "/v1/price", body)
            reply = connection.getresponse()
            if "price" not in json.loads(reply.read()):
                raise RuntimeError(f"the server answered {reply.status}")
            answered += 1
            if answered % _REQUESTS_PER_CONNECTION == 0:
                connection.close()
        return answered

    started = time.monotonic()
    with ThreadPoolExecutor(clients) as pool:
        return sum(pool.map(keep_asking, range(clients))) / (time.monotonic() - started)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--processes", type=int, default=thread_count(), help="(default: one for each core)")
    parser.add_argument("--seconds", type=float, default=5, help="of each of three rounds (default 5)")
    options = parser.parse_args()
    with serving("auto") as one, serving("auto", options.processes) as several:
        rates = [
            [requests_per_second(each.url, 4 * options.processes, options.seconds) for each in (one, several)]
            for _ in range(1 + 3)  # The first compiles.
        ]
    alone, together = map(max, zip(*rates[1:], strict=True))
    print(f"1 process: {alone:.0f} a second; {options.processes}: {together:.0f}; {together / alone:.2f} times")


if __name__ == "__main__":
    main()
