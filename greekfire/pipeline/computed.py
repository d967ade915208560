"""Values the trades that an engine can compute without simulating them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from greekfire.core.blas import single_threaded_blas
from greekfire.core.figure_arrays import FigureArray
from greekfire.core.scenarios import GREEK_FACTORS, PER_ASSET, Scenario
from greekfire.core.settings import EngineSettings
from greekfire.core.timeline import Flags
from greekfire.engines.base import Engine
from greekfire.models.market import Market
from greekfire.models.market_model import MarketModel
from greekfire.pipeline.corners import jumps_near_buckets
from greekfire.pipeline.pricing import Book, Outcomes, Outdated, Pricing, Result, Watch
from greekfire.products.closed_form import closed_form
from greekfire.simulation.execution import Execution

_TRADES_PER_BATCH = 512
_DEVICE = "the host's processor"


@dataclass(frozen=True)
class ComputedBatch:
    engine: Engine
    trades: Book  # on one market, with the same Greeks
    paths: int = 0
    size: int = 0

    @property
    def indices(self) -> list[int]:
        return list(self.trades)

    def grid(self, index: int) -> dict[str, object]:
        return {}

    def value(self, indices: list[int], market: Market, execution: Execution, watch: Watch) -> Outcomes:
        model, first, engine = MarketModel.of(market), next(iter(self.trades.values())), self.engine
        settings = EngineSettings.model_validate({"engine": engine.name, "confidence": first.simulation.confidence})
        suffix = f".{market.assets[0].name}" if market.assets else ""
        keys: dict[str, str] = {
            greek: greek + suffix if GREEK_FACTORS[greek][0] in PER_ASSET else greek for greek in first.greeks
        }
        methods, outcomes = dict.fromkeys(keys.values(), engine.name), Outcomes()
        contracts = [self.trades[index].contract for index in indices]
        for index, contract, figures in zip(
            indices, contracts, engine.value(contracts, model, first.greeks), strict=True
        ):
            if figures is None:
                outcomes[index] = Outdated()
                continue
            contract.payoffs(today := contract.today(model.market))  # It warns of a barrier that is hit today.
            doubts = model.tidying.doubts(contract.expiry) if engine.uses_local_volatility else ()
            outcomes[index] = Result(
                figures={keys.get(name, name): figure for name, figure in figures.items()},
                methods=methods,
                settings=settings,
                warnings=(*model.tidying.repairs, *doubts, *today.notices),
                closed_form=closed_form(contract, model.market, first.greeks),
                device=_DEVICE,
            )
        valued = [place for place, index in enumerate(indices) if isinstance(outcomes[index], Result)]
        if (buckets := first.buckets) is None:
            return outcomes
        found = engine.buckets([contracts[place] for place in valued], model, buckets)
        for place, arrays in zip(valued, found, strict=True):
            if isinstance(result := outcomes[indices[place]], Result):
                named = {key if key == "rho" else key + suffix: each for key, each in arrays.items()}
                today = contracts[place].today(model.market)
                near = tuple(jumps_near_buckets(contracts[place], today, buckets, named, engine.bucket_blur))
                outcomes[indices[place]] = result._replace(buckets=named).warned_of(near)
        return outcomes

    @single_threaded_blas()
    def in_scenarios(
        self, indices: list[int], market: Market, scenarios: Sequence[Scenario], execution: Execution
    ) -> tuple[FigureArray, Flags]:
        contracts = [self.trades[index].contract for index in indices]
        return self.engine.in_scenarios(contracts, MarketModel.of(market), scenarios)


def computed_batches(engine: Engine, trades: Book) -> Iterator[ComputedBatch]:
    """Trades of one expiry share most of their work, so they stay together."""
    by_greeks: dict[tuple[str, ...], list[tuple[int, Pricing]]] = defaultdict(list)
    for index, pricing in sorted(trades.items(), key=lambda item: item[1].contract.expiry):
        by_greeks[pricing.greeks].append((index, pricing))
    for alike in by_greeks.values():
        for start in range(0, len(alike), _TRADES_PER_BATCH):
            yield ComputedBatch(engine, dict(alike[start : start + _TRADES_PER_BATCH]))
