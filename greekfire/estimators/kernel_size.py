"""How large a kernel the Greeks of many assets would need, from a trace of those of the first two."""

import copy
from collections.abc import Mapping

from greekfire.core import limits
from greekfire.core.errors import Refusal
from greekfire.core.settings import Greek, GreekMethod
from greekfire.core.tracing import trace_once
from greekfire.estimators.choice import choose_all
from greekfire.estimators.outputs import PRICE, OutputsBuilder, Term, TradeOutputs
from greekfire.estimators.valuation import Valuation
from greekfire.kernel.graph import current
from greekfire.kernel.program import differentiate
from greekfire.simulation.driver import Driver
from greekfire.simulation.paths import Paths

_FEW_ASSETS = 8


def checked_size(valuation: Valuation, asked: Mapping[Greek, GreekMethod | None]) -> int:
    """In operations, or 0 where the assets are too few for it to matter. Beyond the limit, it refuses."""
    assets = len(valuation.dynamics.assets)
    if assets <= _FEW_ASSETS or not asked:
        return 0
    sample = copy.copy(valuation)
    sample.first_assets = 2
    choices = [choice.by_asset for choice in choose_all(sample, asked).values()]

    def size_for(count: int) -> int:
        builder = OutputsBuilder(valuation.claim)
        terms = [term for by_asset in choices for asset in range(count) for term in by_asset.get(asset, ())]
        builder.add(valuation.claim, [Term(1.0, PRICE), *terms])
        return trace_once(_operations, valuation.paths, builder.build())[0]

    one, two = size_for(1), size_for(2)
    size = one + (assets - 1) * (two - one)
    if size > limits.MAX_KERNEL_OPERATIONS:
        raise Refusal(
            ("greeks",),
            f"on {assets} assets these need a kernel of about {round(size, -4):,} operations, and the limit is "
            f"{limits.MAX_KERNEL_OPERATIONS:,}; ask for fewer Greeks at a time, or send fewer assets",
        )
    return size


def _operations(paths: Paths, trade_outputs: TradeOutputs) -> int:
    outputs, _ = trade_outputs.trace(Driver(paths))
    graph, _, _ = differentiate(current.get(), outputs)
    return len(graph.nodes)
