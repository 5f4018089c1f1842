"""How much memory this process may have: the least of all that limits it."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

PROC = Path("/proc/self")


@dataclass(frozen=True)
class Memory:
    """A limit in bytes, what processes that we start could still take, and who sets the limit."""

    total: int
    free: int
    source: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.source} is {self.total / 1e9:,.2f} GB"


def memory() -> Memory:
    """The tightest limit. Another may leave less free, since others share a machine or a cgroup."""
    import psutil  # here, since `import matheur` needs only the cap

    machine = psutil.virtual_memory()
    limits = [
        Memory(machine.total, machine.available, "the machine's memory", "use a larger machine"),
        *_cgroups(),
        *_slurm(psutil.Process().memory_info().rss),
    ]
    free = max(0, min(limit.free for limit in limits))  # not under the cap, which each process has to itself
    least = min([*limits, *caps().values()], key=lambda limit: limit.total)
    return Memory(least.total, free, least.source, least.remedy)


def caps() -> dict[str, Memory]:
    """The caps on each process's address space, by psutil's name for what they count."""
    if sys.platform != "linux":  # elsewhere they are absent, or not enforced
        return {}
    import resource

    kinds = {"vms": (resource.RLIMIT_AS, "address space", "-v"), "data": (resource.RLIMIT_DATA, "data", "-d")}
    return {
        counted: Memory(cap, cap, f"the cap on {name} (ulimit {flag})", "raise that cap")
        for counted, (kind, name, flag) in kinds.items()
        if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY
    }


def _slurm(used: int) -> Iterator[Memory]:
    """Some clusters enforce a job's share by polling, with no cgroup to show it. 0 asks for a whole node."""
    for share, count in (
        ("SLURM_MEM_PER_NODE", None),
        ("SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE"),
        ("SLURM_MEM_PER_GPU", "SLURM_GPUS_ON_NODE"),
    ):
        with suppress(KeyError, ValueError):
            if (total := 2**20 * int(os.environ[share]) * (int(os.environ[count]) if count else 1)) > 0:
                yield Memory(total, total - used, "the SLURM job's memory", "ask for more with --mem")


def _cgroups() -> Iterator[Memory]:
    """In files of version 2, and then of version 1, whose statistics also tell of groups out of sight."""
    for folder in _cgroup_folders():
        stat = dict(re.findall(r"(\w+) (\d+)", _read(folder / "memory.stat")))
        limits = [_read(folder / f"memory.{name}") for name in ("max", "high", "limit_in_bytes")]
        limits.append(stat.get("hierarchical_memory_limit", ""))
        if totals := [int(limit) for limit in limits if limit.isdecimal()]:
            used = _read(folder / "memory.current") or _read(folder / "memory.usage_in_bytes")
            # Cached files count as used, but give way.
            cached = sum(
                int(stat.get(f"total_{k}", stat.get(k, 0))) for k in ("active_file", "inactive_file")
            )
            free = min(totals) - max(0, int(used or 0) - cached)
            yield Memory(min(totals), free, "the memory of the container or job (cgroup)", "give it more")


def _cgroup_folders() -> Iterator[Path]:
    """This process's groups and all above them, as far up as is mounted."""
    groups = {
        controller: PurePosixPath(path)
        for controllers, path in re.findall(r"^\d+:([^:]*):(.*)", _read(PROC / "cgroup"), re.M)
        for controller in controllers.split(",")  # version 2 names none
    }
    mounts = re.findall(r"^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S* (\S+)", _read(PROC / "mountinfo"), re.M)
    for root, point, kind, options in mounts:
        group = groups.get("" if kind == "cgroup2" else "memory")
        if group and (kind == "cgroup2" or "memory" in options.split(",")):
            with suppress(ValueError):  # a mount of another part of the hierarchy
                inside = group.relative_to(_unescaped(root))
                if ".." not in inside.parts:
                    yield from (Path(_unescaped(point), part) for part in (inside, *inside.parents))


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _read(file: Path) -> str:
    try:
        return os.fsdecode(file.read_bytes()).strip()
    except OSError:
        return ""
