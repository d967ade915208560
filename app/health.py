"""Whether the device can serve."""

import math
import time
from typing import NamedTuple

import structlog

from greekfire.api.answer import PriceAnswer
from greekfire.api.pricing import price
from greekfire.api.request import PriceRequest
from greekfire.core.errors import DeviceFault, DeviceLost
from greekfire.simulation.execution import Execution

_log = structlog.get_logger()


def probe(backend: str, execution: Execution | None = None) -> PriceAnswer:
    """Prices a small call, from tracing to summing."""
    request = {
        "contract": {"type": "european", "option": "call", "strike": 100, "expiry": 1},
        "market": {"spot": 100, "volatility": 0.2},
        "simulation": {"paths": 4096, "backend": backend},
    }
    return price(PriceRequest.model_validate(request), execution)


class _Fault(NamedTuple):
    backend: str
    message: str
    at: float


class Health:
    """After a fault the service is not ready for `hold_seconds`, and then until a probe of that backend passes.

    A device that is lost never comes back to this process, which must then make way for a new one.
    """

    def __init__(self, hold_seconds: float) -> None:
        self._hold_seconds = hold_seconds
        self._fault: _Fault | None = None
        self.lost: str | None = None  # how
        self._lost_at = math.inf

    @property
    def needs_restart(self) -> bool:
        """Not at once, so that a load balancer can see that it is not ready."""
        return time.monotonic() >= self._lost_at + self._hold_seconds

    def record(self, backend: str, fault: DeviceFault) -> None:
        _log.error("device fault", backend=backend, fault=str(fault))
        self._fault = _Fault(backend, str(fault), time.monotonic())
        if isinstance(fault, DeviceLost) and not self.lost:
            self.lost, self._lost_at = str(fault), time.monotonic()

    def warm_up(self, backend: str) -> None:
        """So that the first request pays for no import or table."""
        try:
            probe(backend)
        except DeviceFault as fault:
            self.record(backend, fault)
            raise

    def check(self, execution: Execution | None = None) -> None:
        """Raises DeviceFault while the last fault stands."""
        fault = self._fault
        if fault is None:
            return
        if self.lost or time.monotonic() < fault.at + self._hold_seconds:
            raise DeviceFault(self.lost or fault.message)
        try:
            probe(fault.backend, execution)
        except DeviceLost as lost:
            self.record(fault.backend, lost)
            raise
        if self._fault is fault:
            self._fault = None
