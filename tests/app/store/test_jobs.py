"""A job that got its 202 is never lost, and is finished once."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from itertools import chain

from greekfire.app import examples
from greekfire.app.settings import Settings
from greekfire.app.store.database import Database
from greekfire.app.store.jobs import Jobs, SentRequest
from greekfire.app.store.markets import Markets
from greekfire.core.backend import find_backend
from greekfire.core.errors import DeviceFault
from tests.app.samples import CALL, ENDLESS, MARKET, SMALL
from tests.app.servers import command, connect, eventually, fault, logged, metric, serving
from tests.app.store.support import LATER, OTHER_KEY, call_on, ended, ok, price_on, store, submit, timeless

SENT = SentRequest("POST", "/v1/price", "", "", b"{}", {})


@contextmanager
def opened(url, **settings):
    with closing(Database(Settings(database=url, **settings))) as database:
        yield database


def test_a_job_gives_the_routes_own_answer(desk):
    for route, request in [("/v1/price", SMALL), ("/v1/ladder", {**call_on(MARKET), "spot_shifts": [0, 0.1]})]:
        job = ended(desk, submit(desk, request, route))
        assert (job["status"], job["route"], "error" in job) == ("done", route, False)
        assert timeless(job["result"]) == timeless(ok(desk.post(route, json=request)))


def test_a_file_with_options_may_be_a_job(desk):
    reply = desk.post("/v1/calibrate?store=later&rate=1%25", content=examples.CHAIN, headers=LATER)
    fit = ended(desk, reply.headers["location"])["result"]
    assert (fit["version"], fit["market"]["rate"]) == (1, 0.01)
    assert ok(desk.get("/v1/markets/later"))["market"] == fit["market"]


def test_bad_input_is_refused_at_once_or_fails_the_job(desk):
    assert fault(desk.post("/v1/price", json={"contract": CALL}, headers=LATER), 422)["loc"] == ["market"]
    job = ended(desk, submit(desk, {**call_on(MARKET), "solve_for": "market.volatility", "target": 500}, "/v1/solve"))
    assert (job["status"], job["error"]["status"], job["error"]["detail"][0]["loc"]) == ("failed", 422, ["target"])
    for unknown in ("0" * 32, "%00"):
        fault(desk.get(f"/v1/jobs/{unknown}"), 404)


def test_only_its_own_key_follows_and_cancels_a_job(desk):
    job = submit(desk, ENDLESS)
    assert eventually(lambda: ok(desk.get(job))["progress"])["paths_done"] > 0
    fault(desk.get(job, headers=OTHER_KEY), 404)
    fault(desk.delete(job, headers=OTHER_KEY), 404)
    assert ok(desk.get(job))["status"] == "running"
    assert ok(desk.delete(job))["status"] == "cancelled"
    eventually(lambda: metric(desk, "greekfire_runs") == 0)
    assert ok(desk.get(job))["status"] == "cancelled"


def test_a_job_keeps_the_markets_that_it_was_sent_with(database):
    with serving(database=database, jobs_at_once=0, max_jobs=1) as client:
        store(client, "m", MARKET)
        job = submit(client, call_on({"stored": "m"}))
        assert fault(client.post("/v1/price", json=SMALL, headers=LATER), 429)["type"] == "busy"
        client.delete("/v1/markets/m")
        store(client, "m", {**MARKET, "spot": 120})
    with serving(database=database) as client:
        assert ended(client, job)["result"]["price"]["value"] == price_on(client, MARKET)
        assert ok(client.delete(job))["status"] == "done"


def test_a_job_outlives_a_kill_and_a_shutdown(postgres, tmp_path):
    log, database = tmp_path / "log", postgres.new_database("killed")
    with command(log, "serve", "--port", "0", database=database, job_lease_seconds=0.4) as server:
        with connect(eventually(lambda: logged(log, "listening"))[0]["url"]) as client:
            job = submit(client, ENDLESS)
            eventually(lambda: ok(client.get(job))["status"] == "running")
        server.kill()
    with serving(database=database) as client:
        eventually(lambda: metric(client, "greekfire_runs"))
    with serving(database=database, jobs_at_once=0) as client:
        assert ok(client.get(job))["status"] == "queued"
    with serving(database=database, max_path_steps=1e7) as client:  # The limit gives the run an end.
        assert ended(client, job)["result"]["price"]["value"] > 0


def test_replicas_that_start_together_never_claim_the_same_job(database):
    def add_and_claim(_):
        with opened(database) as replica:
            jobs = Jobs(replica)
            sent = [jobs.add("", SENT).id for _ in range(5)]
            return sent, [claim.job for claim in iter(jobs.claim, None)]

    with ThreadPoolExecutor(4) as pool:
        sent, claimed = zip(*pool.map(add_and_claim, range(4)), strict=True)
    assert sorted(chain(*claimed)) == sorted(chain(*sent))


def test_a_replica_whose_claim_has_lapsed_can_write_nothing(database):
    with opened(database, job_lease_seconds=1e-6) as slow, opened(database) as quick:
        job = Jobs(slow).add("", SENT).id
        lapsed, held = Jobs(slow).claim(), Jobs(quick).claim()
        assert (lapsed.job, held.job, Jobs(quick).claim()) == (job, job, None)
        assert not Jobs(slow).renew(lapsed, None)
        assert not Jobs(slow).finish(lapsed, None, b"1")
        assert Jobs(quick).finish(held, None, b"2")
        assert not Jobs(slow).fail(lapsed, "{}")
        assert Jobs(slow).get("", job).result == b"2"
        assert [Markets(replica, "", job).put("fit", MARKET) for replica in (slow, quick)] == [1, 1]


def test_a_job_that_keeps_killing_its_server_fails_in_the_end(tmp_path):
    url = f"sqlite:///{tmp_path}/store.db"
    with opened(url, job_lease_seconds=1e-6) as database:
        job = Jobs(database).add("", SENT).id
        assert [Jobs(database).claim().starts for _ in range(10)] == list(range(1, 11))
    with serving(database=url) as client:
        assert ended(client, f"/v1/jobs/{job}")["error"]["detail"][0]["type"] == "job_abandoned"


def test_a_result_expires_and_frees_its_room_but_a_waiting_job_never_does(database):
    with opened(database, result_seconds=1e-3, max_stored_bytes=1000) as store_:
        jobs = Jobs(store_)
        done, waiting = jobs.add("", SENT).id, jobs.add("", SENT).id
        assert jobs.finish(jobs.claim(), None, b"1" * 2000)
        time.sleep(0.002)
        assert jobs.get("", done) is None
        jobs.delete_expired()
        assert jobs.get("", waiting).status == jobs.add("", SENT).status == "queued"


def test_a_job_is_tried_again_after_a_fault_of_its_servers_device(monkeypatch):
    numpy = find_backend("numpy")
    faults, run = [DeviceFault("out of memory")], numpy.run

    def fail_once(*arguments):
        if faults:
            raise faults.pop()
        return run(*arguments)

    with serving(backend="numpy", job_lease_seconds=0.4) as client:
        monkeypatch.setattr(numpy, "run", fail_once)
        assert (ended(client, submit(client, SMALL))["status"], faults) == ("done", [])
