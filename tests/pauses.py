"""Stands in for the service, to see where work can be stopped."""

from contextlib import contextmanager

from greekfire.core.errors import Cancelled
from greekfire.kernel.graph import pause


@contextmanager
def counting_pauses(stop_at=None):
    """Gives a list that grows at each pause. The pause numbered `stop_at` cancels the work."""
    pauses = []

    def count():
        pauses.append(None)
        if len(pauses) == stop_at:
            raise Cancelled

    token = pause.set(count)
    try:
        yield pauses
    finally:
        pause.reset(token)
