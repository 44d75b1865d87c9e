import psutil
import pytest

from femgrass.base import cgroups, memory
from femgrass.linalg import threads


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/", {"memory.max": "1000"}),
        ("0::/slurm/job/task", {"slurm/job/task/memory.max": "max", "slurm/job/memory.max": "1000"}),
        ("5:cpu:/\n4:memory:/docker/unseen", {"memory/memory.limit_in_bytes": "1000"}),
        ("4:memory:/job", {"memory/job/memory.limit_in_bytes": "1000", "memory/other/memory.limit_in_bytes": "1"}),
    ],
)
def test_limit_of_a_container_or_a_batch_job_counts(tmp_path, monkeypatch, groups, files):
    contain(tmp_path, monkeypatch, groups, files)
    assert memory.memory_limit.__wrapped__() == 1000


def contain(tmp_path, monkeypatch, groups, files):
    for name, content in {"own": groups, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(cgroups, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(cgroups, "_ALL_GROUPS", tmp_path)


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/pod/app", {"pod/app/cpu.max": "max 100000", "pod/cpu.max": "20000 100000"}, 1),
        ("3:cpu,cpuacct:/unseen", {"cpu/cpu.cfs_quota_us": "400000", "cpu/cpu.cfs_period_us": "100000"}, 4),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_containers_quota_of_time_limits_the_threads(tmp_path, monkeypatch, groups, files, cores):
    contain(tmp_path, monkeypatch, groups, files)
    monkeypatch.setattr(threads.os, "sched_getaffinity", lambda _: range(128), raising=False)
    monkeypatch.setattr(psutil, "cpu_count", lambda logical: 64)
    assert threads._cores.__wrapped__() == cores


def test_without_control_groups_the_machine_is_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(cgroups, "_OWN_GROUPS", tmp_path / "absent")
    assert memory.memory_limit.__wrapped__() == psutil.virtual_memory().total
