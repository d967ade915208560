"""Machine code kept on disk, so that a new process need not compile what an earlier one did.

The code is run, so it is taken only from a file that nobody else could have written, and whose checksum holds. Whatever
goes wrong here is a miss.
"""

import hashlib
import os
import stat
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import platformdirs

MOST_BYTES = 128 * 2**20
MOST_FILES = 2048
_SUFFIX = ".kernel"
_CHECKSUM_BYTES = 32


def cache_folder() -> Path | None:
    """In `GREEKFIRE_CACHE_DIR`, or in the user's own cache folder. None if that setting is `off`."""
    setting = os.environ.get("GREEKFIRE_CACHE_DIR", "").strip()
    if setting.lower() == "off":
        return None
    with suppress(OSError, RuntimeError):  # as for a user with no home
        base = Path(setting).expanduser().absolute() if setting else platformdirs.user_cache_path("greekfire", False)
        if base.is_absolute():
            return base / "kernels"
    return None


class DiskCache:
    """Any number of threads and processes may share a folder."""

    def __init__(self, folder: Path, compiler: str) -> None:
        """`compiler` describes all that the code depends on, besides its kernel's key."""
        self._folder = folder
        self._compiler = compiler

    def load(self, kernel_key: str) -> bytes | None:
        path = self._path(kernel_key)
        try:
            found = path.lstat()
            is_ours = _is_private(self._folder.stat()) and _is_private(found) and stat.S_ISREG(found.st_mode)
            if not is_ours or found.st_size > MOST_BYTES:
                return None
            with path.open("rb") as file:
                if not os.path.samestat(found, os.fstat(file.fileno())):
                    return None
                checksum = file.read(_CHECKSUM_BYTES)
                code = file.read()
        except OSError:
            return None
        with suppress(OSError):
            os.utime(path)  # The least recently used go first.
        return code if checksum == _checksum(path, code) else None

    def save(self, kernel_key: str, code: bytes) -> None:
        path = self._path(kernel_key)
        with suppress(OSError):
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not _is_private(self._folder.stat()):
                return
            # Renamed into place, so that no reader sees half of it.
            descriptor, draft = tempfile.mkstemp(_SUFFIX, dir=self._folder)
            try:
                with open(descriptor, "wb") as file:
                    file.write(_checksum(path, code) + code)
                os.replace(draft, path)
            finally:
                Path(draft).unlink(missing_ok=True)
            self._trim()

    def _path(self, kernel_key: str) -> Path:
        name = hashlib.sha256(repr((kernel_key, self._compiler)).encode()).hexdigest()
        return self._folder / (name + _SUFFIX)

    def _trim(self) -> None:
        files = []
        for path in self._folder.glob("*" + _SUFFIX):
            with suppress(OSError):  # Another process may be trimming too.
                found = path.lstat()
                files.append((found.st_mtime_ns, found.st_size, path))
        total = 0
        for count, (_, size, path) in enumerate(sorted(files, reverse=True), 1):
            total += size
            if total > MOST_BYTES or count > MOST_FILES:
                with suppress(OSError):
                    path.unlink()


def _checksum(path: Path, code: bytes) -> bytes:
    """It covers the name, so that one kernel's file cannot pass for another's."""
    return hashlib.sha256(path.name.encode() + code).digest()


def _is_private(found: os.stat_result) -> bool:
    if sys.platform == "win32":  # It has no owners or modes to read here, and a user's cache folder is private.
        return True
    return found.st_uid == os.geteuid() and not found.st_mode & (stat.S_IRWXG | stat.S_IRWXO)
