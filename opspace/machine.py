"""The memory and the cores that this process may use, as far as the system tells."""

import ctypes
import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path, PurePosixPath

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


@cache
def memory_bytes(processes: int = 1) -> float:
    """The least that the machine, the control groups and the process's own limits allow.

    So many `processes` share the first two.
    """
    found = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        found.append(
            _windows_memory() if sys.platform == "win32" else os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        )
    for folder in _control_groups("memory"):
        found += _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes")
    found = [size / processes for size in found]
    with suppress(ImportError):
        resource = import_module("resource")
        found += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min(size for size in found if size > 0)


def core_count() -> int:
    """Those that it may run on; fewer if a control group rations its time, or OMP_NUM_THREADS says so."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()  # a list is for nested levels
    return max(1, min(cores, _rationed_cores() or cores, int(asked) if asked.isdecimal() else cores))


@cache
def _rationed_cores() -> int | None:
    found = []
    for folder in _control_groups("cpu"):
        first_version = _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        for pair in _numbers(folder / "cpu.max"), first_version:
            found += [math.ceil(pair[0] / pair[1])] if len(pair) == 2 and min(pair) > 0 else []
    return min(found, default=None)


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of the process's group and of all above it. A batch system sets its limits partway down."""
    entries = [["", "", "/"], ["", controller, "/"]]
    with suppress(OSError):
        entries += [line.split(":", 2) for line in _MEMBERSHIP.read_text(errors="replace").splitlines()]
    for _, controllers, name in (entry for entry in entries if len(entry) == 3):
        if not controllers or controller in controllers.split(","):
            group = PurePosixPath(name.lstrip("/"))
            yield from (_GROUPS / controllers / each for each in (group, *group.parents))


def _numbers(path: Path) -> list[int]:
    """None where the file is missing, or says that there is no limit."""
    with suppress(ValueError, OSError):
        return [int(word) for word in path.read_text(encoding="ascii").split()]
    return []


def _windows_memory() -> int:
    """MEMORYSTATUSEX is 64 bytes: its own length and the load in 32 bits each, and then the physical memory."""
    status = (ctypes.c_uint64 * 8)(64)
    is_known = ctypes.windll.kernel32.GlobalMemoryStatusEx(status)  # type: ignore[attr-defined]
    return int(status[1]) if is_known else 0
