import os
import tempfile

import pytest

# Set before any test module makes a backend: no test may touch the user's own cache. The workers and their
# subprocesses inherit it, so each kernel is compiled once.
if "PYTEST_XDIST_WORKER" not in os.environ:
    _kernels = tempfile.TemporaryDirectory(prefix="greekfire-tests-")
    os.environ["GREEKFIRE_CACHE_DIR"] = _kernels.name
    # Nor the user's own store, even where a test clears greekfire's variables.
    os.environ["XDG_DATA_HOME"] = _kernels.name
    os.environ["GREEKFIRE_DATABASE"] = f"sqlite:///{_kernels.name}/greekfire.db"


@pytest.fixture
def no_kernels_on_disk(monkeypatch):
    monkeypatch.setenv("GREEKFIRE_CACHE_DIR", "off")


@pytest.fixture(autouse=True)
def no_pricer_of_an_earlier_test():
    """A test may patch what a Pricer is prepared with, or count the runs that preparing one takes."""
    from greekfire.core.reuse import forget_reused

    forget_reused()
