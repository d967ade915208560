"""Keeps what goes wrong with one trade from costing a desk the rest of its book."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from pydantic import ValidationError

from greekfire.core.errors import BackendUnavailable, Cancelled, DeviceFault, Refusal
from greekfire.pipeline.pricing import Failures, Outcomes, Outdated
from greekfire.simulation.execution import OutOfTime

_log = logging.getLogger(__name__)


@contextmanager
def own_fault(outcomes: Outcomes | Failures, indices: Iterable[int]) -> Iterator[None]:
    """An error within becomes the outcome of those trades, unless it would stop any other trade as well."""
    try:
        yield
    except (BackendUnavailable, DeviceFault, Cancelled, OutOfTime):
        raise
    except Exception as error:
        # A refusal's frames would keep a whole request alive for as long as it is cached.
        failed = dict.fromkeys(indices, error.with_traceback(None) if isinstance(error, Refusal) else error)
        if len(failed) != 1 and not isinstance(error, Refusal | ValidationError | Outdated):
            _log.exception("trades that were to share a run are priced one by one")
        outcomes.update(failed)
