"""Builds CUDA source with the host's C++ compiler, and launches it as the CUDA driver would."""

import ctypes
import hashlib
import os
import shutil
import subprocess
import tempfile
import threading
from functools import cache
from pathlib import Path

from tests.support import lacking

_HERE = Path(__file__).parent
_MOST_PARAMETER_BYTES = 4096
_folder = tempfile.TemporaryDirectory(prefix="greekfire-emulator-")
_one_at_a_time = threading.RLock()  # the emulated threads' state is global


def host_compiler():
    return shutil.which(os.environ.get("CXX", "c++")) or lacking("a C++ compiler: c++ on the PATH, or one named by CXX")


def _build(name, *arguments):
    path = Path(_folder.name) / f"{name}.so"
    command = [host_compiler(), "-std=c++17", "-shared", "-fPIC", "-o", path, *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[:3000]
    return ctypes.CDLL(str(path))


@cache
def runtime():
    return _build("runtime", "-O1", _HERE / "threads.cpp", _HERE / "maths.cpp")


@cache
def _library(source, name):
    stem = hashlib.sha256(source.encode()).hexdigest()
    path = Path(_folder.name) / f"{stem}.cpp"
    path.write_text(f"{source}\nEXPORT({name})\n")
    library = _build(stem, "-fvisibility-inlines-hidden", "-include", _HERE / "cuda.h", path, runtime()._name)
    library.launch.restype = ctypes.c_char_p
    return library


class Function:
    def __init__(self, source, name):
        with _one_at_a_time:
            self._library = _library(source, name)
        sizes = (ctypes.c_int * 64)()
        self._sizes = sizes[: self._library.parameter_sizes(sizes)]
        assert sum(-(-size // 8) * 8 for size in self._sizes) <= _MOST_PARAMETER_BYTES

    def launch(self, blocks, threads, parameters):
        """Each parameter is the bytes that the driver would copy."""
        assert [len(parameter) for parameter in parameters] == self._sizes
        buffers = [ctypes.create_string_buffer(parameter) for parameter in parameters]
        pointers = (ctypes.c_void_p * len(buffers))(*map(ctypes.addressof, buffers))
        with _one_at_a_time:
            complaint = self._library.launch(blocks, threads, pointers)
        assert complaint is None, complaint
