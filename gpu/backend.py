"""The `gpu` backend: generated CUDA C, launched through CuPy on every visible GPU."""

import ctypes
import logging
import os
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from greekfire.core.backend import retry_later
from greekfire.core.errors import BackendBusy, BackendUnavailable, DeviceBusy
from greekfire.kernel.code import Arguments, Kernel, Work

from .cache import KernelCache
from .device import Device
from .selfcheck import disagreement
from .tiling import Tiling

_CHUNK_SECONDS = 0.03
# Both precisions get chunks of one size. Sized by a consumer card's float64, float32's would be mostly overhead.
_MOST_GAP = 8
_SHORTEST_SHARE_SECONDS = 0.001  # a shorter one is not worth another GPU's thread and compilation
_OLDEST_CAPABILITY = 70  # for __match_any_sync
_BUSY_STATUSES = (2, 46)  # out of memory, and in another process's exclusive use
_INSTALL = 'run `pip install ".[cuda12]"` in the checkout, or ".[cuda13]" for CUDA 13'
_NO_DRIVER = "there is no NVIDIA driver; install one, and start a container with `--gpus all` and NVIDIA's toolkit"
_log = logging.getLogger(__name__)


class GpuBackend:
    name = "gpu"

    def __init__(self) -> None:
        self._cupy = cupy = _import_cupy()
        with _as_unavailable():
            ids = range(_count_devices(cupy))
            self._kernels = KernelCache(cupy)
        self._devices: list[Device] = []
        left_out = self._start_devices(ids)
        if not self._devices:
            kind = BackendBusy if _busy(left_out) else BackendUnavailable
            reasons = "; ".join(f"GPU {id}: {error}" for id, error in left_out.items())
            raise kind(reasons or "no GPU is visible; check nvidia-smi")
        for id, error in left_out.items():
            _log.warning("leaving out GPU %d: %s", id, error)
        self._wait_for(_busy(left_out))

    def resources(self, kernel: Kernel) -> dict[str, int]:
        architecture = self._devices[0].capability
        binaries = [compiled.binary(architecture) for _, compiled in self._kernels.get(kernel, architecture)]
        registers, spilled = max(each.registers for each in binaries), max(each.spilled_bytes for each in binaries)
        return {"registers": registers, "spilled_bytes": spilled, "parts": len(binaries)}

    def run(self, kernel: Kernel, arguments: Arguments, work: Work) -> NDArray[np.float64]:
        paths = work.pieces * min(work.piece_size, work.group_size)
        seconds = paths * arguments.path_cost / self._devices[0].rate(kernel.precision)
        return self._run_on(self._devices[: 1 + int(seconds / _SHORTEST_SHARE_SECONDS)], kernel, arguments, work)

    def _run_on(self, devices: list[Device], kernel: Kernel, arguments: Arguments, work: Work) -> NDArray[np.float64]:
        tiling = Tiling.of(work)
        rates = [0.0, *accumulate(device.rate(kernel.precision) for device in devices)]
        cuts = pairwise(round(tiling.spans * rate / rates[-1]) for rate in rates)
        shares = [(device, range(*cut)) for device, cut in zip(devices, cuts, strict=True) if cut[0] < cut[1]]
        # Only this thread can be stopped while it compiles.
        parts = {device: self._kernels.get(kernel, device.capability) for device, _ in shares}

        def run_share(share: tuple[Device, range]) -> NDArray[np.float64]:
            return share[0].run(parts[share[0]], kernel, arguments, tiling, share[1])

        if len(shares) == 1:
            return tiling.piece_sums(run_share(shares[0]))
        with ThreadPoolExecutor(len(shares), thread_name_prefix="gpu") as pool:
            return tiling.piece_sums(np.concatenate(list(pool.map(run_share, shares))))

    def _start_devices(self, ids: Iterable[int]) -> dict[int, BackendUnavailable]:
        """Puts those that work to use, and says why the others do not."""
        left_out = {}
        for id in ids:
            try:
                with _as_unavailable():
                    self._use([*self._devices, self._checked(Device(self._cupy, id, self._kernels.fold))])
            except BackendUnavailable as error:
                left_out[id] = error
        return left_out

    def _use(self, devices: list[Device]) -> None:
        self._devices, counts = devices, Counter(device.name for device in devices)
        self.device = ", ".join(name if count == 1 else f"{count} x {name}" for name, count in counts.items())
        rates = (max(device.rate("float64"), device.rate("float32") / _MOST_GAP) for device in devices)
        self.chunk_cost = int(_CHUNK_SECONDS * sum(rates))

    def _wait_for(self, busy: list[int]) -> None:
        if busy:
            retry_later(lambda: self._wait_for(_busy(self._start_devices(busy))))

    def _checked(self, device: Device) -> Device:
        if device.capability < _OLDEST_CAPABILITY:
            raise BackendUnavailable(f"compute capability 7.0 (Volta) or later is needed, and {device.name} is older")
        found = disagreement(lambda kernel, arguments, work: self._run_on([device], kernel, arguments, work))
        if found:
            raise BackendUnavailable(
                f"{device.name} failed its comparison with NumPy: {found}. Update the driver and CuPy, "
                "or leave this GPU out of CUDA_VISIBLE_DEVICES; if it still fails, please report it"
            )
        return device


def _busy(left_out: dict[int, BackendUnavailable]) -> list[int]:
    return [id for id, error in left_out.items() if isinstance(error, BackendBusy)]


@contextmanager
def _as_unavailable() -> Iterator[None]:
    """A broken CUDA installation fails in many ways, and `auto` must outlive them all."""
    try:
        yield
    except BackendUnavailable:
        raise
    except Exception as error:
        if isinstance(error, DeviceBusy) or getattr(error, "status", None) in _BUSY_STATUSES:
            raise BackendBusy(f"it is busy: {error}") from error
        raise BackendUnavailable(f"CUDA did not start: {error}. If a library is missing, {_INSTALL}") from error


def _has_driver() -> bool:
    try:
        ctypes.CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1")
    except OSError:
        return False
    return True


def _import_cupy() -> Any:
    if "cupy" not in sys.modules and find_spec("cupy") and not _has_driver():
        raise BackendUnavailable(_NO_DRIVER)  # spares `auto` the second that CuPy takes to load
    _choose_cupy_cache()
    try:
        return import_module("cupy")
    except Exception as error:
        is_missing = isinstance(error, ImportError) and error.name == "cupy"
        cause = "CuPy is not installed" if is_missing else f"CuPy does not load ({str(error).strip()})"
        raise BackendUnavailable(f"{cause}; {_INSTALL}") from error


def _choose_cupy_cache() -> None:
    """CuPy makes its cache folder as it loads, even if it will not use it, and cannot be imported twice."""
    os.environ.setdefault("CUPY_CACHE_IN_MEMORY", "1")
    if "cupy" in sys.modules or not find_spec("cupy"):
        return
    try:
        os.makedirs(os.environ.get("CUPY_CACHE_DIR", os.path.expanduser("~/.cupy/kernel_cache")), exist_ok=True)
    except OSError:
        # Any folder that exists will do, since a cache in memory neither reads nor writes it.
        os.environ.update(CUPY_CACHE_IN_MEMORY="1", CUPY_CACHE_DIR=os.path.dirname(__file__))


def _count_devices(cupy: Any) -> int:
    runtime = cupy.cuda.runtime
    driver = runtime.driverGetVersion()
    if not driver:
        raise BackendUnavailable(_NO_DRIVER)
    try:
        count: int = runtime.getDeviceCount()
    except runtime.CUDARuntimeError as error:
        if "InsufficientDriver" in str(error):
            raise BackendUnavailable(
                f"the NVIDIA driver, for CUDA {driver // 1000}.{driver % 1000 // 10}, is too old for this CuPy; "
                "update it, or install the cuda12 extra in place of cuda13"
            ) from error
        raise BackendUnavailable(f"no GPU is visible ({error}); check nvidia-smi and CUDA_VISIBLE_DEVICES") from error
    return count
