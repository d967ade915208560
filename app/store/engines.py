"""Reads the database's URL, and sets up SQLAlchemy for SQLite or PostgreSQL."""

import os
import sqlite3
import threading
from pathlib import Path

import platformdirs
from sqlalchemy import URL, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError

_WAIT_SECONDS = 5
_CONNECTIONS = {"pool_size": 8, "max_overflow": 8, "pool_timeout": _WAIT_SECONDS}
_FORMS = "send sqlite:////path/to/file.db or postgresql://USER:PASSWORD@HOST/NAME"
_switching_journal = threading.Lock()


def database_url(text: str | None) -> URL:
    """Its errors never quote the text, which may hold a password."""
    if text is None:
        return URL.create("sqlite", database=str(platformdirs.user_data_path("greekfire", False) / "greekfire.db"))
    try:
        url = make_url(text.strip())
    except (ArgumentError, ValueError):
        raise ValueError(f"this is not a database's URL; {_FORMS}") from None
    if "@" in (url.host or "") + (url.database or "") and url.password:
        raise ValueError("write any @ in the password as %40")
    if url.drivername in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() not in ("sqlite", "postgresql"):
        raise ValueError(f"the store is kept in SQLite or PostgreSQL; {_FORMS}")
    if url.get_backend_name() == "sqlite" and url.database in (None, "", ":memory:"):
        raise ValueError(f"a database in memory would lose its jobs; {_FORMS}")
    return url.set(database=os.path.expanduser(file)) if (file := file_of(url)) else url


def file_of(url: URL) -> Path | None:
    return Path(url.database or "") if url.get_backend_name() == "sqlite" else None


def engine_for(url: URL) -> Engine:
    return _sqlite(url, file) if (file := file_of(url)) else _postgresql(url)


def _sqlite(url: URL, file: Path) -> Engine:
    # With no isolation level the driver begins no transaction, so that a writer can begin one that holds the lock.
    options = {"timeout": _WAIT_SECONDS, "isolation_level": None}
    engine = create_engine(url, connect_args=options, hide_parameters=True, **_CONNECTIONS)

    @event.listens_for(engine, "do_connect")
    def make_private_file(*_: object) -> None:
        file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with _switching_journal:
            if not file.exists():
                file.touch(mode=0o600)

    @event.listens_for(engine, "connect")
    def set_journal(connection: sqlite3.Connection, _: object) -> None:
        with _switching_journal:  # SQLite does not wait for this lock.
            connection.execute("PRAGMA journal_mode = WAL")  # Readers then never wait for a writer.
        connection.execute("PRAGMA synchronous = FULL")

    return engine


def _postgresql(url: URL) -> Engine:
    """A server that has vanished is noticed in seconds, unless the URL says otherwise."""
    limits = {"connect_timeout": _WAIT_SECONDS, "tcp_user_timeout": 2000 * _WAIT_SECONDS}
    limits |= {"keepalives_idle": _WAIT_SECONDS, "keepalives_interval": 1}
    options = {name: value for name, value in limits.items() if name not in url.query}
    return create_engine(url, connect_args=options, hide_parameters=True, pool_pre_ping=True, **_CONNECTIONS)
