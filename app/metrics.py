"""What /metrics reports. Every label has a few fixed values, so no client can grow the set."""

import os
from functools import cache, partial

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest
from prometheus_client.multiprocess import MultiProcessCollector

SHARED_FOLDER = "PROMETHEUS_MULTIPROC_DIR"  # With this variable set, the library keeps every process's figures there.
_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 60, 600)


class Metrics:
    def __init__(self) -> None:
        self._shown = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        if SHARED_FOLDER in os.environ:
            self._shown = CollectorRegistry()
            MultiProcessCollector(self._shown)  # type: ignore[no-untyped-call]
        requests = Counter("greekfire_requests", "Requests answered.", ["route", "status"], registry=registry)
        seconds = Histogram(
            "greekfire_request_seconds", "Time to answer.", ["route"], buckets=_SECONDS, registry=registry
        )
        gauge = partial(Gauge, registry=registry, multiprocess_mode="livesum")
        self.runs = gauge("greekfire_runs", "Runs admitted and not yet finished.")
        self.waiting = gauge("greekfire_runs_waiting", "Runs waiting for a turn on the device.")
        self.body_bytes = gauge("greekfire_body_bytes", "Bytes of request bodies held.")
        paths = Counter("greekfire_paths", "Paths simulated.", ["backend"], registry=registry)
        self.failures = Counter("greekfire_failures", "Runs that failed, by error type.", ["type"], registry=registry)
        # Every request looks these up, and `labels` is slow.
        self._requests = cache(requests.labels)
        self._seconds = cache(seconds.labels)
        self._paths = cache(paths.labels)

    def text(self) -> bytes:
        return generate_latest(self._shown)

    def count_request(self, route: str, status: int, seconds: float) -> None:
        self._requests(route, status).inc()
        self._seconds(route).observe(seconds)

    def count_paths(self, backend: str, paths: float) -> None:
        self._paths(backend).inc(paths)
