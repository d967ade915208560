"""Kernels on disk: a hit compiles nothing, and anything doubtful is a miss."""

import json
import os
import stat
import subprocess
import sys

import pytest

from greekfire.core import disk_cache
from greekfire.core.disk_cache import DiskCache, cache_folder
from greekfire.cpu_fallback.simd import compiler
from greekfire.cpu_fallback.simd.backend import SimdBackend
from greekfire.kernel.code import Work
from tests.cpu_fallback.support import HOST
from tests.cpu_fallback.test_compiler import multiple_of_member

posix = pytest.mark.skipif(os.name != "posix", reason="needs owners and modes")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("GREEKFIRE_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache" / "kernels"


@pytest.fixture
def compiles(monkeypatch):
    """Whether a new backend has to compile a kernel, whose result is checked."""
    calls = []
    object_code = compiler.object_code
    monkeypatch.setattr(compiler, "object_code", lambda *given: calls.append(given) or object_code(*given))

    def run(factor=2):
        calls.clear()
        assert SimdBackend().run(*multiple_of_member(factor), Work(0, 1, 100, 100)).item() == factor * 4950
        return bool(calls)

    return run


def test_a_second_command_of_the_same_shape_compiles_nothing(folder):
    def price(before, spot, hash_seed):
        flags = f"price --type asian --option call --strike 100 --expiry 1 --fixings 4 --spot {spot} --vol 20%"
        flags += " --greeks delta --paths 1024 --backend cpu --json"
        script = f"{before}\nfrom greekfire.app.cli import main\nmain({flags.split()})"
        variables = {**os.environ, "PYTHONHASHSEED": hash_seed}
        done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=variables)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)["price"]["value"]

    no_compiler = "import greekfire.cpu_fallback.simd.compiler as compiler; del compiler.object_code"
    assert price("", 100, "1") == pytest.approx(price(no_compiler, 100.0001, "2"), rel=1e-4)


@posix
def test_the_folder_and_its_files_are_private(folder, compiles):
    assert [compiles(), compiles()] == [True, False]
    assert [stat.S_IMODE(path.stat().st_mode) for path in (folder, *folder.iterdir())] == [0o700, 0o600]


@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda data: data[:-9], lambda data: data[:99] + bytes([data[99] ^ 1]) + data[100:]]
)
def test_a_damaged_file_is_a_miss_and_is_replaced(folder, compiles, damage):
    compiles()
    (file,) = folder.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


def test_another_kernels_file_is_a_miss(folder, compiles):
    compiles(2)
    (first,) = folder.iterdir()
    compiles(3)
    (second,) = set(folder.iterdir()) - {first}
    second.replace(first)
    assert compiles(2)


@posix
@pytest.mark.parametrize("doubt", ["open folder", "open file", "another owner", "link", "pipe"])
def test_what_someone_else_could_have_written_is_a_miss(folder, compiles, monkeypatch, doubt):
    compiles()
    (file,) = folder.iterdir()
    if doubt == "open folder":
        folder.chmod(0o777)
    elif doubt == "open file":
        file.chmod(0o666)
    elif doubt == "another owner":
        monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    elif doubt == "link":
        file.symlink_to(file.rename(folder.parent / file.name))
    else:
        file.unlink()
        os.mkfifo(file, 0o600)
    assert compiles()


def test_a_folder_that_cannot_be_made_is_a_miss(folder, compiles):
    folder.parent.write_text("a file is in the way")
    assert [compiles(), compiles()] == [True, True]


def test_another_compiler_or_processor_is_a_miss(folder, compiles, monkeypatch):
    assert [compiles(), compiles()] == [True, False]
    compiler.KernelCache(HOST._replace(features="+sse2"), 1, folder).get(multiple_of_member(2)[0])
    assert len(list(folder.iterdir())) == 2
    monkeypatch.setattr(compiler.llvm, "llvm_version_info", (1, 0, 0))
    monkeypatch.setattr(compiler, "_COMPILER", compiler._describe_compiler())
    assert compiles()


@pytest.mark.parametrize(("bound", "value"), [("MOST_FILES", 2), ("MOST_BYTES", 2500)])
def test_the_least_recently_used_go_and_other_files_stay(folder, monkeypatch, bound, value):
    monkeypatch.setattr(disk_cache, bound, value)
    cache = DiskCache(folder, "a compiler")
    for key in "ab":
        cache.save(key, bytes(1000))
    (folder / "notes.txt").write_bytes(bytes(5000))
    for path in folder.iterdir():
        os.utime(path, (0, 0))
    cache.load("a")
    cache.save("c", bytes(1000))
    assert [key for key in "abc" if cache.load(key)] == ["a", "c"]
    assert (folder / "notes.txt").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="each system has its own cache folder")
def test_the_setting_moves_it_or_turns_it_off(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    for setting, expected in {
        "": tmp_path / "greekfire/kernels",
        str(tmp_path): tmp_path / "kernels",
        "off": None,
    }.items():
        monkeypatch.setenv("GREEKFIRE_CACHE_DIR", setting)
        assert cache_folder() == expected
