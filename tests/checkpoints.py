"""Stands in for the service, to see where work can be stopped."""

from contextlib import contextmanager

from greekfire.core.errors import Cancelled
from greekfire.kernel.checkpoints import on_checkpoint


@contextmanager
def counting_checkpoints(stop_at=None):
    """Gives a list that grows at each checkpoint. The checkpoint numbered `stop_at` cancels the work."""
    checkpoints = []

    def count():
        checkpoints.append(None)
        if len(checkpoints) == stop_at:
            raise Cancelled

    token = on_checkpoint.set(count)
    try:
        yield checkpoints
    finally:
        on_checkpoint.reset(token)
