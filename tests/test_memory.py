import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

import matheur as mh
from matheur.limits import Limit
from matheur.memory import memory
from tests.commands import ROOT, shop

GB = 10**9
V1_UNLIMITED = 9223372036854771712
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs resource limits that are enforced")


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    """A machine with 50 of 64 GB free, and a function that gives it cgroups."""
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=64 * GB, available=50 * GB))
    monkeypatch.setattr("matheur.memory.PROC", tmp_path)
    monkeypatch.setattr("matheur.memory.caps", dict)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)

    def mount(version, group, files, root="/"):
        point = (tmp_path / "c group").as_posix().replace(" ", r"\040")
        kind = "cgroup2 cgroup2 rw" if version == 2 else "cgroup cgroup rw,cpuset,memory"
        (tmp_path / "mountinfo").write_text(
            f"22 1 8:1 / / rw - ext4 /dev/sda1 rw\n40 22 0:36 {root} {point} rw shared:9 - {kind}\n"
        )
        own = f"0::{group}" if version == 2 else f"4:cpuset,memory:{group}\n0::/"
        (tmp_path / "cgroup").write_text(f"5:pids:/other\n{own}\n")
        for name, content in files.items():
            (file := tmp_path / "c group" / name).parent.mkdir(parents=True, exist_ok=True)
            file.write_text(f"{content}\n")

    return mount


@pytest.mark.parametrize(
    ("version", "group", "root", "files", "total", "free"),
    [
        (2, "/", "/", {"memory.max": 2 * GB}, 2, 2),
        (2, "/", "/", {"memory.max": "max", "memory.high": 3 * GB}, 3, 3),
        (2, "/job/step", "/", {"job/memory.max": 4 * GB, "job/step/memory.max": "max"}, 4, 4),
        (2, "/job", "/", {"job/memory.max": "max", "other/memory.max": GB}, 64, 50),
        (2, "/../outside", "/", {"memory.max": GB}, 64, 50),
        (2, "/", "/", {"memory.max": 100 * GB}, 64, 50),
        (
            2,
            "/user/job",
            "/",
            {
                "user/job/memory.max": 4 * GB,
                "user/memory.max": 8 * GB,
                "user/memory.current": 8 * GB,
                "user/memory.stat": f"anon {5 * GB}\nactive_file {GB}\ninactive_file {2 * GB}",
            },
            4,
            3,
        ),
        (1, "/job", "/", {"job/memory.limit_in_bytes": V1_UNLIMITED}, 64, 50),
        (1, "/a/b", "/", {"a/memory.limit_in_bytes": GB, "a/b/memory.limit_in_bytes": V1_UNLIMITED}, 1, 1),
        (1, "/pod/app", "/pod", {"app/memory.limit_in_bytes": 2 * GB}, 2, 2),
        (1, "/job", "/pod", {"memory.limit_in_bytes": 2 * GB}, 64, 50),
        (
            1,
            "/pod",
            "/pod",
            {
                "memory.limit_in_bytes": V1_UNLIMITED,
                "memory.usage_in_bytes": 3 * GB,
                "memory.stat": f"hierarchical_memory_limit {6 * GB}\ntotal_inactive_file {GB}",
            },
            6,
            4,
        ),
    ],
)
def test_the_tightest_cgroup_above_the_process_counts(cgroups, version, group, root, files, total, free):
    cgroups(version, group, files, root)
    found = memory()
    assert (found.total, found.free) == (total * GB, free * GB)
    assert ("cgroup" in found.source) == (total < 64)


@pytest.mark.parametrize(
    ("settings", "total"),
    [
        ({}, 64 * GB),
        ({"MEM_PER_NODE": "4096"}, 2**32),
        ({"MEM_PER_CPU": "1024", "CPUS_ON_NODE": "4"}, 2**32),
        ({"MEM_PER_GPU": "2048", "GPUS_ON_NODE": "2"}, 2**32),
        ({"MEM_PER_NODE": "0"}, 64 * GB),
        ({"MEM_PER_NODE": "lots", "MEM_PER_CPU": "1024"}, 64 * GB),
    ],
)
def test_a_slurm_job_has_what_it_asked_for(cgroups, monkeypatch, settings, total):
    for name, value in settings.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    found = memory()
    assert found.total == total > found.free
    assert ("SLURM" in found.source) == (total == 2**32)


def test_a_refusal_says_whose_limit_it_is(monkeypatch):
    limit = Limit("MATHEUR_MAX_FULL_MIP_MEMORY", GB, "bytes", "the SLURM job's memory")
    with pytest.raises(mh.InputError, match=r"1\.00 GB, which is the SLURM job's memory;"):
        limit.check(2 * GB, "the full MIP")
    monkeypatch.setenv(limit.variable, "1.5GB")
    with pytest.raises(mh.InputError, match=r"limit of 1\.50 GB;"):
        limit.check(2 * GB, "the full MIP")


def capped(cap, *arguments):
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
    return subprocess.run(
        ["sh", "-c", f'ulimit {cap} && exec "$@"', "sh", sys.executable, *arguments],
        capture_output=True,
        text=True,
        env=environment | {"PYTHONPATH": str(ROOT)},
        timeout=180,
    )


@linux
def test_a_solve_works_where_the_libraries_left_to_themselves_would_abort(workspace):
    small = ("example:energy", "--arg", "size=small", "--arg", "scenarios=4")
    done = capped("-v 750000", "-m", "matheur", "solve", *small, "--no-track")
    assert (done.returncode, done.stderr) == (0, "")
    assert "Solved" in done.stdout
    assert (workspace / "results/energy/report.html").exists()


@linux
@pytest.mark.parametrize("cap", ["-v 100000", "-v 200000", "-v 300000", "-d 100000"])
def test_too_low_a_cap_is_named_with_its_remedy(workspace, cap):
    done = capped(cap, "-m", "matheur", "solve", "example:energy", "--no-track")
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    assert line.startswith("error: there is not enough memory")
    assert f"ulimit {cap[:2]}" in line
    assert "raise that cap" in line


@linux
def test_the_library_raises_before_openblas_could_abort():
    done = capped("-v 100000", "-c", "import matheur as mh\ntry: mh.solve\nexcept MemoryError as e: print(e)")
    assert "ulimit -v" in done.stdout


def test_a_search_that_runs_out_of_memory_names_the_limit(monkeypatch):
    monkeypatch.setattr(mh.Full, "search", lambda *arguments: bytearray(2**62))
    with pytest.raises(MemoryError, match=r"not enough memory: .* GB") as caught:
        mh.solve(shop(), mh.Full(n_jobs=1))
    assert isinstance(caught.value, mh.MatheurError)
