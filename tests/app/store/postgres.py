"""A real PostgreSQL server on loopback, which lives as long as the tests that use it."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg

from tests.app.servers import PATIENCE, eventually
from tests.support import lacking

PASSWORD = "never-to-be-shown"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Postgres:
    def __init__(self, programs, folder):
        self._programs, self._folder, self._port = programs, folder, free_port()
        self._options = {"cwd": folder, **({"user": "nobody"} if os.geteuid() == 0 else {})}  # It refuses root.

    @classmethod
    @contextmanager
    def started(cls):
        initdb = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
        if not initdb:
            lacking("PostgreSQL's initdb, on the PATH or where Debian puts it")
        with tempfile.TemporaryDirectory(prefix="greekfire-postgres-") as folder:
            server = cls(Path(initdb).resolve().parent, Path(folder))
            server._create()
            server.start()
            try:
                yield server
            finally:
                server.stop()

    def _create(self):
        (self._folder / "password").write_text(PASSWORD)
        if user := self._options.get("user"):
            for path in (self._folder, self._folder / "password"):
                shutil.chown(path, user)
        flags = "-D data -U desk --pwfile password --auth scram-sha-256 --no-sync -E UTF8 --locale C"
        subprocess.run([self._programs / "initdb", *flags.split()], check=True, capture_output=True, **self._options)

    def start(self):
        flags = f"-D data -h 127.0.0.1 -p {self._port} -c unix_socket_directories= -c fsync=off"
        log = self._folder / "log"
        with log.open("wb") as errors:
            self._process = subprocess.Popen(
                [self._programs / "postgres", *flags.split()], stderr=errors, **self._options
            )
        eventually(lambda: "ready to accept connections" in log.read_text() or self._process.poll() is not None)
        assert self._process.poll() is None, log.read_text()

    def stop(self):
        self._process.send_signal(signal.SIGINT)
        self._process.wait(PATIENCE)

    def new_database(self, name):
        """The URL of an empty schema, which is far quicker to make than a database."""
        url = f"postgresql://desk:{PASSWORD}@127.0.0.1:{self._port}/postgres"
        with psycopg.connect(url, autocommit=True) as connection:
            connection.execute(f"CREATE SCHEMA {name}")
        return f"{url}?options=-csearch_path%3D{name}"
