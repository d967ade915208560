"""JAX on the CPU in float64: a compiled scan over the dates, with chunks of paths shared among threads."""

from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.peers.estimate import DEVIATION, DISCOUNT, DRIFT, FIXINGS, SPOT, STRIKE, Estimate, from_sums
from greekfire.cpu_fallback.simd.cores import thread_count

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_platforms", "cpu")
_CHUNK = 8192


@jax.jit
def _sums(seed):
    def step(state, key):
        x = state[0] + DRIFT + DEVIATION * jax.random.normal(key, (_CHUNK,))
        return (x, state[1] + jnp.exp(x)), None

    zeros = jnp.zeros(_CHUNK)
    (_, running), _ = jax.lax.scan(step, (zeros, zeros), jax.random.split(jax.random.key(seed), FIXINGS))
    payoffs = DISCOUNT * jnp.maximum(SPOT * running / FIXINGS - STRIKE, 0)
    return jnp.array([payoffs.sum(), payoffs @ payoffs])


def asian(paths: int) -> Estimate:
    chunks = max(1, paths // _CHUNK)
    with ThreadPoolExecutor(thread_count()) as pool:
        sums = list(pool.map(lambda seed: np.asarray(_sums(seed)), range(chunks)))
    return from_sums(*np.sum(sums, axis=0), chunks * _CHUNK)
