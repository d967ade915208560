"""Spreads runs over a Dask cluster. Dask is optional, so only the other modules of this package import it."""

from importlib.util import find_spec

from greekfire.core.errors import BackendUnavailable


def require_dask() -> None:
    if find_spec("distributed") is None:
        raise BackendUnavailable("a cluster needs Dask; in the greekfire checkout, run pip install '.[cluster]'")
