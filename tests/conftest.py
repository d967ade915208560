import os

import pytest

# Set before any test module makes a backend, and inherited by subprocesses: no test may touch the user's own cache.
os.environ["GREEKFIRE_CACHE_DIR"] = "off"


@pytest.fixture(autouse=True)
def no_pricer_of_an_earlier_test():
    """A test may patch what a Pricer is prepared with, or count the runs that preparing one takes."""
    from greekfire.core.reuse import forget_reused

    forget_reused()
