"""Load a fresh `greekfire serve` on loopback, and check every answer and the server's memory.

python -m benchmarks.load                       # every part
python -m benchmarks.load clients --seconds 10
"""

import argparse
import asyncio
import json
import sys
import time
from collections import Counter
from contextlib import closing
from typing import Any

import httpx
import numpy as np
import psutil

from benchmarks.served import serving

CALL = {"type": "european", "option": "call", "strike": 100, "expiry": 1}
MARKET = {"name": "ACME", "spot": 100, "volatility": 0.2, "rate": 0.05}
GREEKS = ["delta", "gamma", "vega", "theta", "rho"]
CONTRACTS = [
    CALL,
    {**CALL, "type": "digital"},
    {**CALL, "type": "asian", "fixings": 12},
    {**CALL, "type": "lookback"},
    {**CALL, "type": "barrier", "barrier": 90, "direction": "down", "knock": "out"},
]
SMALL = {"contract": CALL, "market": MARKET, "greeks": GREEKS, "simulation": {"paths": 65536}}
HUGE = {"contract": {**CALL, "type": "asian", "fixings": 252}, "market": MARKET, "simulation": {"paths": 1e10}}


def connect(url: str) -> httpx.AsyncClient:
    return httpx.AsyncClient(base_url=url, timeout=600, trust_env=False)


def megabytes(process: psutil.Process) -> int:
    return round(process.memory_info().rss / 1e6)


def spread(seconds: list[float]) -> str:
    median, high, worst = 1000 * np.percentile(seconds, [50, 99, 100])
    return f"median {median:.1f} ms, 99% {high:.1f} ms, worst {worst:.1f} ms"


async def timed(client: httpx.AsyncClient, route: str, body: Any = None) -> tuple[float, httpx.Response]:
    started = time.perf_counter()
    reply = await client.request("POST" if body else "GET", route, json=body)
    return time.perf_counter() - started, reply


def digits(reply: httpx.Response) -> Any:
    answer = reply.json()
    return answer["price"], answer["greeks"]


async def clients(url: str, process: psutil.Process, options: argparse.Namespace) -> bool:
    """Every answer under load must have the digits that the idle server gave."""
    requests = [
        {**SMALL, "contract": {**contract, "strike": strike}} for contract in CONTRACTS for strike in range(95, 107)
    ]
    async with connect(url) as client:
        expected = [digits(await client.post("/v1/price", json=request)) for request in requests]
    outcomes: Counter[str] = Counter()
    waits: list[float] = []
    ends_at = time.monotonic() + options.seconds

    async def keep_asking(index: int) -> None:
        async with connect(url) as client:
            while time.monotonic() < ends_at:
                index = (index + 7) % len(requests)
                seconds, reply = await timed(client, "/v1/price", requests[index])
                waits.append(seconds)
                if reply.status_code != 200:
                    outcomes[str(reply.status_code)] += 1
                else:
                    outcomes["right" if digits(reply) == expected[index] else "wrong"] += 1

    async def watch_memory() -> list[int]:
        sizes = []
        for _ in range(6):
            await asyncio.sleep(options.seconds / 6)
            sizes.append(megabytes(process))
        return sizes

    memory = asyncio.create_task(watch_memory())
    await asyncio.gather(*map(keep_asking, range(options.clients)))
    print(f"{options.clients} clients for {options.seconds} s: {dict(outcomes)}, {spread(waits)}")
    print(f"  memory, MB, at each sixth: {await memory}")
    return not outcomes.keys() - {"right", "429"}


async def sharing(url: str, process: psutil.Process, options: argparse.Namespace) -> bool:
    """Small requests beside huge runs, and how soon those stop once their clients leave."""
    async with connect(url) as client:
        await client.post("/v1/price", json=SMALL)
        await client.post("/v1/price", json={**HUGE, "simulation": {"paths": 65536}})
        statuses = set()
        for count in (0, 1, 16):
            huge = [asyncio.create_task(client.post("/v1/price", json=HUGE)) for _ in range(count)]
            await asyncio.sleep(1)
            for route, body in (("/v1/price", SMALL), ("/healthz", None)):
                replies = [await timed(client, route, body) for _ in range(50)]
                statuses |= {reply.status_code for _, reply in replies}
                print(f"{route} beside {count} huge runs: {spread([seconds for seconds, _ in replies])}")
            if sum(run.cancel() for run in huge) < count:  # One had already ended.
                return False
            left_at = time.perf_counter()
            while "greekfire_runs 0.0" not in (await client.get("/metrics")).text:
                if time.perf_counter() > left_at + 30:
                    return False
                await asyncio.sleep(0.005)
            if count:
                print(f"  they stopped {1000 * (time.perf_counter() - left_at):.0f} ms after their clients left")
    return statuses == {200}


async def crowds(url: str, process: psutil.Process, options: argparse.Namespace) -> bool:
    """A small request beside many clients of each route that studies a contract."""
    barrier, statuses = {"contract": CONTRACTS[-1], "market": MARKET, "greeks": ["delta"]}, set()
    # Raw connections, since httpx would spend more on so many clients than the server does.
    host, port = url.removeprefix("http://").split(":")

    async def keep_asking(route: str) -> None:
        body = json.dumps(barrier)
        request = f"POST {route} HTTP/1.1\r\nHost: {host}\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode()
        reader, writer = await asyncio.open_connection(host, port)
        with closing(writer):
            while True:
                writer.write(request)
                head = await reader.readuntil(b"\r\n\r\n")
                statuses.add(int(head.split()[1]))
                await reader.readexactly(int(head.partition(b"content-length:")[2].split()[0]))

    async with connect(url) as client:
        await client.post("/v1/price", json=SMALL)
        for route in ("", "/v1/ladder", "/v1/convergence", "/v1/paths"):
            if route:
                await client.post(route, json=barrier)
            crowd = [asyncio.create_task(keep_asking(route)) for _ in range(options.clients if route else 0)]
            await asyncio.sleep(0.5)
            replies = [await timed(client, "/v1/price", SMALL) for _ in range(30)]
            statuses |= {reply.status_code for _, reply in replies}
            beside = f"beside {len(crowd)} clients of {route}" if route else "alone"
            print(f"a small request {beside}: {spread([seconds for seconds, _ in replies])}")
            if sum(each.cancel() for each in crowd) < len(crowd):  # One had failed.
                return False
    return statuses == {200}


async def books(url: str, process: psutil.Process, options: argparse.Namespace) -> bool:
    """Time per trade, as the book grows."""
    async with connect(url) as client:
        for size in (10, 100, 1000, 10_000):
            trades = [{"contract": {**CONTRACTS[n % len(CONTRACTS)], "strike": 95 + n / size}} for n in range(size)]
            book = {"trades": trades, "market": MARKET, "greeks": GREEKS, "simulation": {"paths": 16384}}
            seconds, reply = await timed(client, "/v1/portfolio", book)
            if reply.status_code != 200 or reply.json()["total"]["left_out"]:
                return False
            print(f"{size:,} trades: {seconds:.2f} s, {1000 * seconds / size:.2f} ms each, {megabytes(process)} MB")
    return True


async def scripts(url: str, process: psutil.Process, options: argparse.Namespace) -> bool:
    """Scripts that each need a kernel of their own: memory must level off once the caches are full."""
    memory = []
    async with connect(url) as client:
        for number in range(1, options.scripts + 1):
            steps = [("x = x * spot / 100", "x = sqrt(x + spot)")[int(bit)] for bit in f"{number:b}"]
            events = [{"at": [1], "do": "\n".join([*steps, "pay(x)"])}]
            contract = {"type": "script", "expiry": 1, "variables": {"x": 1}, "events": events}
            request = {"contract": contract, "market": MARKET, "simulation": {"paths": 1024}}
            if (await client.post("/v1/price", json=request)).status_code != 200:
                return False
            if number % max(options.scripts // 8, 1) == 0:
                memory.append(megabytes(process))
    print(f"{options.scripts} distinct scripts; memory, MB, at each eighth: {memory}")
    return True


def main() -> int:
    parts = {part.__name__: part for part in (clients, sharing, crowds, books, scripts)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", nargs="?", choices=list(parts))
    parser.add_argument("--clients", type=int, default=64)
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--scripts", type=int, default=800)
    options = parser.parse_args()
    for name in [options.part] if options.part else parts:
        with serving("auto") as server:
            if not asyncio.run(parts[name](server.url, server.process, options)):
                print(f"{name} FAILED")
                return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
