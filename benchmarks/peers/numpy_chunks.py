"""NumPy: chunks of paths that fit the cache, updated in place, with a thread and a generator for each core."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.peers.estimate import DEVIATION, DISCOUNT, DRIFT, FIXINGS, SPOT, STRIKE, Estimate, from_sums
from greekfire.cpu_fallback.simd.cores import thread_count

_CHUNK = 512


def _sums(generator: np.random.Generator, chunks: int) -> tuple[float, float]:
    x = np.empty((_CHUNK, FIXINGS))
    total = squares = 0.0
    for _ in range(chunks):
        generator.standard_normal(out=x)
        x *= DEVIATION
        x += DRIFT
        np.exp(np.cumsum(x, axis=1, out=x), out=x)
        payoffs = DISCOUNT * np.maximum(SPOT * x.mean(axis=1) - STRIKE, 0)
        total, squares = total + payoffs.sum(), squares + payoffs @ payoffs
    return total, squares


def asian(paths: int) -> Estimate:
    threads = thread_count()
    chunks = max(1, paths // (_CHUNK * threads))
    with ThreadPoolExecutor(threads) as pool:
        sums = list(pool.map(_sums, np.random.default_rng(1).spawn(threads), [chunks] * threads))
    return from_sums(*np.sum(sums, axis=0), chunks * _CHUNK * threads)
