"""How many threads this process can keep busy."""

import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from greekfire.core.errors import BackendUnavailable

_MOST_THREADS = 4096


def thread_count(root: Path = Path("/")) -> int:
    """`GREEKFIRE_THREADS`, or the cores that the process may run on, within its container's quota."""
    if setting := os.environ.get("GREEKFIRE_THREADS", "").strip():
        if not (setting.isdecimal() and 1 <= int(setting) <= _MOST_THREADS):
            raise BackendUnavailable(
                f"GREEKFIRE_THREADS is {setting!r}; set it to a whole number from 1 to {_MOST_THREADS}, or unset it"
            )
        return int(setting)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *map(math.ceil, _quotas(root))])


def _quotas(root: Path) -> Iterator[float]:
    """The quota, in cores, of the process's control group and of each one above it."""
    mount = root / "sys/fs/cgroup"
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        group = PurePosixPath(name.lstrip("/"))
        for level in (group, *group.parents):
            if not controllers:
                yield from _ratio(_read(mount / level / "cpu.max").split())
            elif "cpu" in controllers.split(","):
                for folder in (mount / controllers / level, mount / "cpu" / level):
                    yield from _ratio([_read(folder / f"cpu.cfs_{part}_us") for part in ("quota", "period")])


def _ratio(fields: list[str]) -> Iterator[float]:
    """Nothing where there is no limit, which is spelt "max" or -1."""
    if len(fields) == 2 and all(field.isdecimal() and int(field) for field in fields):
        yield int(fields[0]) / int(fields[1])


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
