"""Writes the database that later releases must open whole. Run it once for each new format, and never again.

python -m tests.app.store.formats.make
"""

import sqlite3
from contextlib import closing
from pathlib import Path

from greekfire.app.store.tables import FORMAT
from tests.app.samples import MARKET, SMALL
from tests.app.servers import serving
from tests.app.store.support import SMILE, call_on, ended, store, submit

KEY = "the-key-of-the-kept-databases"


def main():
    file = Path(__file__).with_name(f"{FORMAT}.sqlite")
    file.touch(exist_ok=False)
    settings = {"database": f"sqlite:///{file}", "api_keys": KEY}
    with serving(**settings) as client:
        client.headers["Authorization"] = f"Bearer {KEY}"
        for name, market in [("ACME", MARKET), ("ACME", SMILE), ("EUR/USD", MARKET), ("deleted", MARKET)]:
            store(client, name, market)
        ended(client, submit(client, call_on({"stored": "ACME", "version": 1})))
        ended(client, submit(client, {**call_on(MARKET), "solve_for": "market.volatility", "target": 500}, "/v1/solve"))
    with serving(**settings, jobs_at_once=0) as client:
        client.headers["Authorization"] = f"Bearer {KEY}"
        client.delete(submit(client, SMALL))
        submit(client, call_on({"stored": "deleted"}))
        client.delete("/v1/markets/deleted")
    with closing(sqlite3.connect(file)) as database:
        # Its results are never to expire, and its jobs are named by their order.
        database.executescript("""
            UPDATE jobs SET expires_at = 1e11 WHERE expires_at IS NOT NULL;
            UPDATE job_requests SET id = (SELECT printf('%032d', rowid) FROM jobs WHERE id = job_requests.id);
            UPDATE jobs SET id = printf('%032d', rowid);
            PRAGMA journal_mode = DELETE; PRAGMA page_size = 512; VACUUM;
        """)


if __name__ == "__main__":
    main()
