"""What every engine that needs no simulation states."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from greekfire.core.figures import Figures
from greekfire.core.settings import EngineName, Greek
from greekfire.models.market_model import MarketModel
from greekfire.products.base import Contract


class Engine(ABC):
    """Values trades without simulating them, under the same model and Greeks. Its errors are numerical ones."""

    name: ClassVar[EngineName]
    uses_local_volatility: ClassVar[bool]  # If so, doubts about a surface's local volatility bear on its figures.

    @abstractmethod
    def objection(self, contract: Contract, model: MarketModel, greeks: Sequence[Greek]) -> str | None:
        """Why it cannot value this trade, or None if it can. The market has one asset."""

    @abstractmethod
    def value(self, contracts: Sequence[Contract], model: MarketModel, greeks: Sequence[Greek]) -> list[Figures | None]:
        """Each contract's figures, which do not depend on the other contracts. None for one that it objects to."""
