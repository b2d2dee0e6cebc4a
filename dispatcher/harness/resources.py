"""What this machine, or the container that we run in, has room for."""

import contextlib
import os
import resource
from collections.abc import Iterator
from pathlib import Path

import psutil

from queueing import limits
from queueing.errors import InputError

BYTES_A_JOB = 30  # its response time and class, and room to sort them
_WORKER_BYTES = 3 * 2**20
_OWN_FILES = 64
_PROCESS = Path("/proc/self")
# By version 2 and version 1 of control groups: the limit, the use, and the part of the use that is only a file cache.
_MEMORY_FILES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)
_QUOTA_FILES = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))


def check_room(processes: int) -> None:
    """Refuse, before any is started, more workers than this machine allows."""
    advice = "Set run.processes lower: one process can host many servers."
    if processes > limits.PROCESSES:
        raise InputError(
            f"run.processes: one a server would be {processes:,}, and the limit is {limits.PROCESSES:,}. {advice}"
        )
    if (spare := spare_files(processes, 0)) < 0:
        files = processes + _OWN_FILES
        raise InputError(
            f"run.processes: {processes:,} workers need {files:,} file descriptors, and the limit on open files "
            f"(ulimit -n) is {files + spare:,}. {advice}"
        )
    if (needed := processes * _WORKER_BYTES) > (free := free_memory()):
        raise InputError(
            f"run.processes: {processes:,} workers need about {needed >> 20:,} MB of memory, "
            f"and {free >> 20:,} MB is free. {advice}"
        )


def spare_files(workers: int, wanted: int) -> int:
    """Raise the limit on open files for the workers' sockets and `wanted` more. Return how many of those fit."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    files = workers + _OWN_FILES + wanted
    if not 0 <= soft < files:
        return wanted
    with contextlib.suppress(ValueError, OSError):  # macOS has a ceiling below its hard limit
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(files, hard) if hard >= 0 else files, hard))
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0] - workers - _OWN_FILES


def free_memory() -> int:
    """In bytes, within a container's limit if there is one."""
    free = psutil.virtual_memory().available
    for group in _control_groups("memory"):
        for limit, use, cache in _MEMORY_FILES:
            with contextlib.suppress(OSError, ValueError):  # the other version's files, or a limit of "max"
                most, used = map(int, _words(group, limit, use))
                counts = _words(group, "memory.stat")
                free = min(free, most - used + (int(counts[counts.index(cache) + 1]) if cache in counts else 0))
    return max(int(free), 0)


def usable_cores() -> float:
    """Those that we may run on, or a container's CPU quota if that is less. A quota can be part of a core."""
    cores: float = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _control_groups("cpu"):
        for files in _QUOTA_FILES:
            with contextlib.suppress(OSError, ValueError):
                quota, period = map(int, _words(group, *files))
                cores = min(cores, quota / period) if quota > 0 else cores
    return int(cores) if cores == int(cores) else cores


def most_processes() -> int:
    files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    return max(min(limits.PROCESSES, free_memory() // _WORKER_BYTES, files - _OWN_FILES if files >= 0 else 2**31), 0)


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of our group and of those above it, whose limits bind us too."""
    try:
        groups, mounts = (os.fsdecode((_PROCESS / name).read_bytes()).splitlines() for name in ("cgroup", "mountinfo"))
    except OSError:
        return
    # Version 2 has one tree, and names no controller.
    ours = {name: path for _, names, path in (line.split(":", 2) for line in groups) for name in names.split(",")}
    for fields in map(str.split, mounts):
        top, folder, kind, options = fields[3], Path(fields[4]), fields[-3], fields[-1].split(",")
        name = "" if kind == "cgroup2" else controller if kind == "cgroup" and controller in options else None
        if name in ours:
            # A container is shown only its own branch, though its path may be given from the host's root.
            own = Path(ours[name]).relative_to(top) if Path(ours[name]).is_relative_to(top) else Path()
            yield from (folder / each for each in (own, *own.parents))


def _words(group: Path, *files: str) -> list[str]:
    return [word for name in files for word in (group / name).read_text().split()]
