"""Spreads runs over a Dask cluster. Dask is optional, so only the other modules of this package import it."""

from importlib.util import find_spec
from typing import TYPE_CHECKING

from app.settings import Settings
from greekfire.core.errors import BackendUnavailable

if TYPE_CHECKING:
    from app.cluster.client import Cluster


def require_dask() -> None:
    if find_spec("distributed") is None:
        raise BackendUnavailable("a cluster needs Dask; in the greekfire checkout, run pip install '.[cluster]'")


def connect(settings: Settings) -> "Cluster":
    require_dask()
    from app.cluster.client import Cluster

    return Cluster(settings)
