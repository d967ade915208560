"""Without a store, what needs one says why, and all else works."""

import sqlite3
from contextlib import closing

import pytest
from pydantic import ValidationError

from greekfire.app import examples
from greekfire.app.settings import Settings
from tests.app.samples import MARKET
from tests.app.servers import fault, serving
from tests.app.store.postgres import PASSWORD
from tests.app.store.support import LATER, call_on, ended, ok, price_on, store, submit


def causes(client):
    replies = [
        client.put("/v1/markets/m", json=MARKET),
        client.get("/v1/markets"),
        client.get(f"/v1/jobs/{'0' * 32}"),
        client.post("/v1/price", json=call_on({"stored": "m"})),
        client.post("/v1/price", json=call_on(MARKET), headers=LATER),
        client.post("/v1/calibrate?store=m", content=examples.CHAIN),
    ]
    assert {fault(reply, 503)["type"] for reply in replies} == {"store_unavailable"}
    assert price_on(client, MARKET) > 0
    assert ok(client.get("/readyz"))["status"] == "ready"
    return [fault(reply, 503)["msg"] for reply in replies]


def test_nowhere_to_write(tmp_path):
    (tmp_path / "taken").touch()
    with serving(database=f"sqlite:///{tmp_path}/taken/data/store.db") as client:
        assert all("Not a directory" in cause for cause in causes(client))


def test_a_database_that_goes_down_and_comes_back(postgres):
    with serving(database=postgres.new_database("outage")) as client:
        store(client, "m", MARKET)
        postgres.stop()
        try:
            assert all("Connection refused" in cause and PASSWORD not in cause for cause in causes(client))
        finally:
            postgres.start()
        assert ended(client, submit(client, call_on({"stored": "m"})))["status"] == "done"


def test_a_later_format_is_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / "store.db")) as later:
        later.executescript("CREATE TABLE greekfire_format (version_num); INSERT INTO greekfire_format VALUES ('s_99')")
    with serving(database=f"sqlite:///{tmp_path}/store.db") as client:
        assert all("s_99" in cause and "upgrade greekfire" in cause for cause in causes(client))


@pytest.mark.parametrize("url", ["secret", "mysql://u:secret@h/d", "postgresql://u:p@secret@h/d", "sqlite://"])
def test_a_bad_url_stops_the_start_and_is_not_quoted(url):
    with pytest.raises(ValidationError) as error:
        Settings(database=url)
    assert "secret" not in str(error.value)


def test_the_default_is_a_private_file_that_is_made_when_first_needed(tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_data_path", lambda name, _: tmp_path / name)
    with serving(database=None, api_keys="never-in-clear") as client:
        client.headers["Authorization"] = "Bearer never-in-clear"
        assert price_on(client, MARKET) > 0
        assert list(tmp_path.iterdir()) == []
        ended(client, submit(client, call_on(MARKET)))
    file = tmp_path / "greekfire/greekfire.db"
    assert file.stat().st_mode & 0o077 == 0
    assert b"/v1/price" in file.read_bytes()
    assert b"never-in-clear" not in file.read_bytes()
