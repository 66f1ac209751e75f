"""How much memory this process may use, so that too large a job is refused before it starts."""

import math
import os
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

from lensframe.errors import InputError

# Peak memory of a fit, rounded up from the benchmark's wide fields (docs/performance.md).
BYTES_PER_UNKNOWN = 12_000
BYTES_PER_POINT = 700

_PROCESS = Path("/proc/self")
_CGROUPS = Path("/sys/fs/cgroup")


def memory_limit() -> tuple[float, str]:
    """The bytes that the tightest limit allows, and words for it that such a number completes."""
    groups = _control_groups(_PROCESS, _CGROUPS)
    return min([(math.inf, ""), *_physical(), *groups, *_resource_limits()])


def require_memory(bytes_needed: float, what: str, cure: str) -> None:
    """Refuse work that cannot fit. `what` is the subject of a sentence, `cure` a whole one."""
    present, limit = memory_limit()
    if bytes_needed > present:
        raise InputError(
            f"{what} needs about {bytes_needed / 1e9:.1f} GB of memory, and {limit} "
            f"{present / 1e9:.1f} GB. {cure}"
        )


def _physical() -> Iterator[tuple[float, str]]:
    if hasattr(os, "sysconf") and (pages := os.sysconf("SC_PHYS_PAGES")) > 0:
        yield pages * os.sysconf("SC_PAGE_SIZE"), "this machine has"


@cache
def _control_groups(process: Path, root: Path) -> list[tuple[float, str]]:
    """Linux's limits on a container or a batch job: on the process's group, or any above it."""
    groups = {"": "/", "memory": "/"}  # by controller; cgroup v2 names none
    for line in _lines(process / "cgroup"):
        _, controllers, group = line.split(":", 2)
        groups |= dict.fromkeys(controllers.split(","), group)
    return [
        (int(line), "this container or job is limited to")
        for controller, file in (("", "memory.max"), ("memory", "memory.limit_in_bytes"))
        for own in [PurePosixPath(groups[controller].lstrip("/"))]
        for folder in (own, *own.parents)
        for line in _lines(root / controller / folder / file)
        if line.isdecimal()  # else "max"
    ]


def _resource_limits() -> Iterator[tuple[float, str]]:
    """What `ulimit` leaves. It counts address space, of which the libraries take a large part."""
    if sys.platform == "win32":
        return
    import resource

    for kind, key, flag in (
        (resource.RLIMIT_AS, "VmSize", "-v"),
        (resource.RLIMIT_DATA, "VmData", "-d"),
    ):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            status = dict(line.partition(":")[::2] for line in _lines(_PROCESS / "status"))
            used = 1024 * int(status.get(key, "0 kB").split()[0])
            yield max(limit - used, 0), f"`ulimit {flag}` leaves"


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:  # not Linux, or not mounted
        return []
