"""The database: opened on first use and brought up to the current format. Whatever goes wrong with it is a 503."""

import asyncio
import threading
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from sqlalchemy import Connection, Engine, column, func, inspect, select, table
from sqlalchemy.exc import SQLAlchemyError

from ..brief import leave_event_loop
from ..failures import Failure, failure
from ..settings import Settings
from .engines import database_url, engine_for, file_of
from .tables import FORMAT, FORMAT_TABLE, jobs, markets

T = TypeVar("T")
UNAVAILABLE = "store_unavailable"
_THREADS = 8
_migrating = threading.Lock()  # Alembic keeps its state in its modules.


class Database:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._url = database_url(settings.database.get_secret_value() if settings.database else None)
        self._engine: Engine | None = None
        self._is_current = False
        self._threads = ThreadPoolExecutor(_THREADS, thread_name_prefix="store")

    async def call(self, work: Callable[[], T]) -> T:
        """For the event loop. The threads are the store's own, so a database that hangs holds up nothing else."""
        return await asyncio.get_running_loop().run_in_executor(self._threads, work)

    def may_exist(self) -> bool:
        """A server that is never asked to store anything leaves no file behind."""
        try:
            return (file := file_of(self._url)) is None or file.exists()
        except OSError:
            return False

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        leave_event_loop()
        try:
            self._engine = self._engine or engine_for(self._url)
            with self._engine.connect() as connection:
                if not self._is_current:
                    self._upgrade(connection)
                yield connection
        except (SQLAlchemyError, OSError, ImportError) as error:
            self._is_current = False  # It may come back empty.
            raise self._unavailable(str(getattr(error, "orig", None) or error)) from None

    @contextmanager
    def writing(self, lock: str | None = None) -> Iterator[Connection]:
        """One transaction. Those that name the same `lock` run one after another, across all replicas."""
        with self.reading() as connection:
            _begin(connection, lock)
            yield connection
            connection.commit()

    def check(self) -> None:
        with self.reading():
            pass

    def check_room(self, connection: Connection, owner: str, size: int) -> None:
        """Call it under the owner's lock."""
        sizes = (select(func.sum(each.c.size)).where(each.c.owner == owner) for each in (markets, jobs))
        used, limit = sum(int(connection.scalar(each) or 0) for each in sizes), self.settings.max_stored_bytes
        if used + size > limit:
            problem = f"this key holds {used:,} bytes, and {size:,} more would pass its limit of {limit:,}"
            raise failure(413, "storage_full", f"{problem}; delete markets, or wait for jobs' results to expire")

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)
        if self._engine:
            self._engine.dispose()

    def _upgrade(self, connection: Connection) -> None:
        if _format_of(connection) != FORMAT:
            from alembic import command, config, util  # Slow to import, and seldom needed.

            scripts = config.Config(attributes={"connection": connection, "version_table": FORMAT_TABLE})
            scripts.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
            with _migrating:
                _begin(connection, FORMAT_TABLE)
                try:
                    command.upgrade(scripts, "head")
                except util.CommandError:
                    found = _format_of(connection)
                    raise self._unavailable(f"its format {found} is later than {FORMAT}; upgrade greekfire") from None
        connection.commit()
        self._is_current = True

    def _unavailable(self, cause: str) -> Failure:
        for password in filter(None, (self._url.password, *self._url.normalized_query.get("password", ()))):
            cause = cause.replace(password, "***")
        where = file_of(self._url) or self._url.set(query={}).render_as_string(hide_password=True)
        cause = " ".join(cause.partition("\n")[0].split())
        return failure(503, UNAVAILABLE, f"the store at {where} cannot be used: {cause}; check GREEKFIRE_DATABASE")


def _begin(connection: Connection, lock: str | None) -> None:
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql("BEGIN IMMEDIATE")
    elif lock is not None:
        connection.execute(select(func.pg_advisory_xact_lock(zlib.crc32(lock.encode()) >> 1)))


def _format_of(connection: Connection) -> str | None:
    if not inspect(connection).has_table(FORMAT_TABLE):
        return None
    return connection.scalar(select(table(FORMAT_TABLE, column("version_num"))))
