"""Runs a compiler in a process of its own, where it can be stopped, holds no lock of ours and returns its memory."""

import os
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from tempfile import TemporaryFile
from types import ModuleType

from greekfire.kernel.checkpoints import checkpoint

_POLL_SECONDS = 0.01
_slots = threading.BoundedSemaphore(2)  # A large kernel takes hundreds of megabytes to compile.


class CannotStart(Exception):
    """This Python may not start another, or has nowhere to write."""


class CompilerFailed(RuntimeError):
    """The process ended with an error."""


def run_apart(program: ModuleType, arguments: list[str], source: bytes) -> bytes:
    """What the module writes when it runs as a program on that input. It is killed if `checkpoint` raises meanwhile."""
    with ExitStack() as stack:
        while not _slots.acquire(timeout=_POLL_SECONDS):
            checkpoint()
        stack.callback(_slots.release)
        try:
            # Files, since a full pipe would block whoever writes to it.
            given, output, errors = (stack.enter_context(TemporaryFile()) for _ in range(3))
            given.write(source)
            given.seek(0)
            process = subprocess.Popen(
                [sys.executable or "", "-P", program.__file__ or "", *arguments],
                stdin=given,
                stdout=output,
                stderr=errors,
                env={**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
                process_group=0 if os.name == "posix" else None,  # A signal for our group must not cut a drain short.
            )
        except OSError as error:
            raise CannotStart from error
        _wait_for(process)
        if process.returncode:
            errors.seek(0)
            said = errors.read().decode(errors="replace")[-2000:]
            raise CompilerFailed(f"the compiler's process ended with status {process.returncode}: {said}")
        output.seek(0)
        return output.read()


def _wait_for(process: subprocess.Popen[bytes]) -> None:
    try:
        while process.poll() is None:
            checkpoint()
            time.sleep(_POLL_SECONDS)
    finally:
        process.kill()
        process.wait()
