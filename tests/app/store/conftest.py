import uuid

import pytest

from tests.app.servers import serving
from tests.app.store.postgres import Postgres

KEYS = ("key-of-desk-a", "key-of-desk-b")


@pytest.fixture(scope="package")
def postgres():
    with Postgres.started() as server:
        yield server


def _new_database(request, folder):
    if request.param == "sqlite":
        return f"sqlite:///{folder}/store.db"
    return request.getfixturevalue("postgres").new_database(f"d{uuid.uuid4().hex}")


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request, tmp_path):
    """The URL of an empty one."""
    return _new_database(request, tmp_path)


@pytest.fixture(scope="package", params=["sqlite", "postgresql"])
def desk(request, tmp_path_factory):
    """A client that has the first of a server's two keys. Tests share the server, so each uses names of its own."""
    with serving(database=_new_database(request, tmp_path_factory.mktemp("desk")), api_keys=",".join(KEYS)) as client:
        client.headers["Authorization"] = f"Bearer {KEYS[0]}"
        yield client
