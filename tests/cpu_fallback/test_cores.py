import os

import pytest

from greekfire.core.errors import BackendUnavailable
from greekfire.cpu_fallback.simd.cores import thread_count

V1 = "cpu,cpuacct/{}cpu.cfs_quota_us", "cpu,cpuacct/{}cpu.cfs_period_us"


@pytest.fixture(autouse=True)
def sixteen_cores(monkeypatch):
    monkeypatch.delenv("GREEKFIRE_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)


def version_1(folder, quota):
    return {V1[0].format(folder): quota, V1[1].format(folder): "100000"}


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 16),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "10000 100000"}, 1),
        ("0::/", {"cpu.max": "6400000 100000"}, 16),
        ("0::/pod/box", {"pod/box/cpu.max": "800000 100000", "pod/cpu.max": "400000 100000"}, 4),
        ("5:memory:/box\n4:cpu,cpuacct:/box", version_1("box/", "200000"), 2),
        ("4:cpu,cpuacct:/as/the/host/names/it", version_1("", "500000"), 5),
        ("4:cpu,cpuacct:/", version_1("", "-1"), 16),
    ],
)
def test_quotas(tmp_path, membership, files, expected):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()} | {"proc/self/cgroup": membership}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert thread_count(tmp_path) == expected


def test_a_system_with_no_control_groups(tmp_path):
    assert thread_count(tmp_path) == 16


def test_the_override(monkeypatch):
    monkeypatch.setenv("GREEKFIRE_THREADS", "40")
    assert thread_count() == 40


@pytest.mark.parametrize("setting", ["0", "-2", "many", "1.5", "100000"])
def test_a_bad_override_says_what_to_set(monkeypatch, setting):
    monkeypatch.setenv("GREEKFIRE_THREADS", setting)
    with pytest.raises(BackendUnavailable, match=r"GREEKFIRE_THREADS.*whole number"):
        thread_count()
