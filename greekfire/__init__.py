"""Monte Carlo option prices and Greeks, with true error bars. The names in `__all__` are the public ones."""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from greekfire import checkout

if TYPE_CHECKING:
    from greekfire.api.analysis.ladder import LadderAnswer
    from greekfire.api.answer import PriceAnswer
    from greekfire.api.book.answer import PortfolioAnswer
    from greekfire.api.book.ladder import BookLadderAnswer
    from greekfire.api.book.request import PortfolioRequest
    from greekfire.api.calibration import CalibrationAnswer, CalibrationRequest
    from greekfire.api.exposure.answer import ExposureAnswer
    from greekfire.api.interface import calibrate, exposure, ladder, price, price_portfolio, risk, solve
    from greekfire.api.request import PriceRequest
    from greekfire.api.risk.answer import RiskAnswer
    from greekfire.api.solving import SolveAnswer
    from greekfire.app.client import Client  # type: ignore[import-not-found]  # A checkout has it at its top.
    from greekfire.core.errors import BackendUnavailable, DeviceFault, Refusal
    from greekfire.core.estimates import Estimate

checkout.find_top_folders()

__version__ = version("greekfire")
__all__ = [
    "BackendUnavailable",
    "BookLadderAnswer",
    "CalibrationAnswer",
    "CalibrationRequest",
    "Client",
    "DeviceFault",
    "Estimate",
    "ExposureAnswer",
    "LadderAnswer",
    "PortfolioAnswer",
    "PortfolioRequest",
    "PriceAnswer",
    "PriceRequest",
    "Refusal",
    "RiskAnswer",
    "SolveAnswer",
    "calibrate",
    "exposure",
    "ladder",
    "price",
    "price_portfolio",
    "risk",
    "solve",
]

# Loaded on first use, so that a worker or a backend can import the kernel without the whole engine.
_HOMES = {
    "api.interface": ("calibrate", "exposure", "ladder", "price", "price_portfolio", "risk", "solve"),
    "api.risk.answer": ("RiskAnswer",),
    "api.exposure.answer": ("ExposureAnswer",),
    "api.analysis.ladder": ("LadderAnswer",),
    "api.book.ladder": ("BookLadderAnswer",),
    "app.client": ("Client",),
    "api.solving": ("SolveAnswer",),
    "api.calibration": ("CalibrationAnswer", "CalibrationRequest"),
    "api.book.answer": ("PortfolioAnswer",),
    "api.book.request": ("PortfolioRequest",),
    "api.answer": ("PriceAnswer",),
    "core.estimates": ("Estimate",),
    "core.errors": ("BackendUnavailable", "DeviceFault", "Refusal"),
    "api.request": ("PriceRequest",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"greekfire.{module}"), name)
        raise AttributeError(f"module 'greekfire' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
