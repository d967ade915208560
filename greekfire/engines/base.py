"""What every engine that needs no simulation states."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from greekfire.core.buckets import Buckets
from greekfire.core.figure_arrays import FigureArray, FigureArrays
from greekfire.core.figures import Figures
from greekfire.core.scenarios import Scenario
from greekfire.core.settings import EngineName, Greek
from greekfire.core.timeline import Flags
from greekfire.models.market_model import MarketModel
from greekfire.products.base import Contract


class Engine(ABC):
    """Values trades without simulating them, under the same model and Greeks. Its errors are numerical ones."""

    name: ClassVar[EngineName]
    uses_local_volatility: ClassVar[bool]  # If so, doubts about a surface's local volatility bear on its figures.
    bucket_blur: ClassVar[float] = 0.0  # of the spot: within it, a jump's vega may go to the wrong side of a bucket

    @abstractmethod
    def objection(self, contract: Contract, model: MarketModel, greeks: Sequence[Greek]) -> str | None:
        """Why it cannot value this trade, or None if it can. The market has one asset."""

    @abstractmethod
    def value(self, contracts: Sequence[Contract], model: MarketModel, greeks: Sequence[Greek]) -> list[Figures | None]:
        """Each contract's figures, which do not depend on the other contracts. None for one that it objects to."""

    def objection_to_buckets(self, contract: Contract, model: MarketModel, buckets: Buckets) -> str | None:
        """Why it cannot give the buckets of a trade that it can value."""
        return None

    @abstractmethod
    def buckets(self, contracts: Sequence[Contract], model: MarketModel, buckets: Buckets) -> list[FigureArrays]:
        """Each contract's `rho` and `dividend` by time, and its `vega` by time and moneyness, where it has those."""

    def in_scenarios(
        self, contracts: Sequence[Contract], model: MarketModel, scenarios: Sequence[Scenario]
    ) -> tuple[FigureArray, Flags]:
        """Prices by scenario and contract, all at once, and which of them it found.

        The scenarios shift the spot, the volatility and the curves. What is not found is 0, and needs a moved market.
        """
        return none_found(len(scenarios), len(contracts))


def none_found(scenarios: int, trades: int) -> tuple[FigureArray, Flags]:
    return FigureArray(np.zeros((scenarios, trades))), np.zeros((scenarios, trades), bool)
