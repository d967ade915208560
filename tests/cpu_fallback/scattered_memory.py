"""Loads a kernel when the only free memory is one page, and the rest is 4 GB away from it. Run as a program."""

import ctypes
import mmap

import llvmlite.binding as llvm

import greekfire

libc = ctypes.CDLL(None)
libc.mmap.restype = ctypes.c_size_t
load = llvm.ExecutionEngine.add_object_file


def reserve(size):
    return libc.mmap(None, ctypes.c_size_t(size), 0, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS, -1, ctypes.c_size_t(0))


def load_in_scattered_memory(engine, code):
    gulf = reserve(1 << 32)
    for pages in (1 << power for power in range(18, -1, -1)):
        while reserve(pages * mmap.PAGESIZE) > gulf:
            pass
    libc.munmap(ctypes.c_size_t(gulf + (1 << 32) - mmap.PAGESIZE), ctypes.c_size_t(mmap.PAGESIZE))
    load(engine, code)


if __name__ == "__main__":
    llvm.ExecutionEngine.add_object_file = load_in_scattered_memory
    call = {"type": "european", "option": "call", "strike": 100, "expiry": 1}
    simulation = {"paths": 1 << 14, "backend": "cpu"}
    print(greekfire.price(contract=call, market={"spot": 100, "volatility": 0.2}, simulation=simulation).price.value)
