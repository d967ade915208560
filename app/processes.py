"""Several server processes on one listening socket, since Python's share of a request runs on one core."""

import multiprocessing
import os
import signal
import socket
import tempfile
import threading
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess

from greekfire.core.errors import BackendUnavailable, DeviceLost

from .logs import configure_logging
from .metrics import SHARED_FOLDER
from .server import serve
from .settings import Settings

_STOPS = (signal.SIGTERM, signal.SIGINT)


def serve_in_processes(settings: Settings, listener: socket.socket) -> None:
    """Until told to stop. If one of them ends by itself the others are drained too, so that the node is restarted."""
    try:
        folder = tempfile.TemporaryDirectory(prefix="greekfire-metrics-")
    except OSError as error:
        raise BackendUnavailable(f"several processes need a folder for their metrics; set TMPDIR ({error})") from None
    with folder:
        os.environ[SHARED_FOLDER] = folder.name
        spawn = multiprocessing.get_context("spawn")  # CUDA does not survive a fork.
        processes = [spawn.Process(target=_serve_one, args=(settings, listener)) for _ in range(settings.processes)]
        received: list[int] = []

        def pass_on(stop: int, _: object = None) -> None:
            received.append(stop)
            for process in processes:
                if process.pid and process.is_alive():
                    os.kill(process.pid, stop)

        for stop in _STOPS:
            signal.signal(stop, pass_on)
        for process in processes:
            process.start()
        listener.close()  # Once they have all closed theirs, new connections are refused and not left to wait.
        if not received:
            wait([process.sentinel for process in processes])
        was_told = bool(received)
        pass_on(signal.SIGTERM)
        for process in processes:
            process.join()
    if not was_told:
        statuses = ", ".join(str(process.exitcode) for process in processes)
        raise BackendUnavailable(f"one of the server's processes ended, and so all did (statuses {statuses})")


def _serve_one(settings: Settings, listener: socket.socket) -> None:
    configure_logging(settings)
    if hasattr(os, "setpgrp"):
        os.setpgrp()  # Ctrl-C would otherwise arrive twice, and the second cuts the last answers short.
    threading.Thread(target=_follow, args=(multiprocessing.parent_process(),), daemon=True).start()
    try:
        serve(settings, listener)
    except DeviceLost:
        raise SystemExit(1) from None


def _follow(parent: BaseProcess) -> None:
    """If the parent is killed, nothing else would stop this process."""
    parent.join()
    os.kill(os.getpid(), signal.SIGTERM)
