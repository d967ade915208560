"""A database of each released format opens whole."""

import shutil
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from greekfire.app.store.tables import FORMAT, FORMAT_TABLE, metadata
from tests.app.samples import CALL_PRICE, MARKET
from tests.app.servers import serving
from tests.app.store.formats.make import KEY
from tests.app.store.support import SMILE, ended, ok, price_on, store
from tests.app.store.test_jobs import opened

KEPT = sorted(Path(__file__).with_name("formats").glob("*.sqlite"))


def test_the_current_format_is_kept_and_named_in_the_manual():
    assert FORMAT in [file.stem for file in KEPT]
    assert f"`{FORMAT}`" in (Path(__file__).parents[3] / "docs/storage.md").read_text()


def test_the_scripts_make_the_tables_that_the_code_uses(database):
    with opened(database) as fresh, fresh.reading() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": FORMAT_TABLE})
        assert (context.get_current_revision(), compare_metadata(context, metadata)) == (FORMAT, [])


@pytest.mark.parametrize("file", KEPT, ids=lambda file: file.stem)
def test_a_kept_database(file, tmp_path):
    with serving(database=f"sqlite:///{shutil.copy(file, tmp_path)}", api_keys=KEY) as client:
        client.headers["Authorization"] = f"Bearer {KEY}"
        assert ok(client.get("/v1/markets"))["names"] == ["ACME", "EUR/USD"]
        assert [ok(client.get(f"/v1/markets/ACME?version={each}"))["market"] for each in (1, 2)] == [MARKET, SMILE]
        assert price_on(client, {"stored": "ACME"}) == price_on(client, SMILE)
        assert store(client, "deleted", SMILE) == 2
        done, failed, cancelled, queued = (ended(client, f"/v1/jobs/{number:032}") for number in range(1, 5))
        assert [job["result"]["price"]["value"] for job in (done, queued)] == pytest.approx([CALL_PRICE] * 2)
        assert (failed["error"]["detail"][0]["loc"], cancelled["status"]) == (["target"], "cancelled")
