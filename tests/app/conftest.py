import os

import pytest

from tests.app.servers import serving


@pytest.fixture(scope="package", autouse=True)
def no_settings_from_the_shell(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("GREEKFIRE_")]:
            patch.delenv(name)
        patch.setenv("GREEKFIRE_CACHE_DIR", "off")
        patch.setenv("GREEKFIRE_DATABASE", f"sqlite:///{tmp_path_factory.mktemp('store')}/greekfire.db")
        patch.setenv("no_proxy", "127.0.0.1")
        yield


@pytest.fixture(scope="module")
def client():
    with serving() as client:
        yield client
