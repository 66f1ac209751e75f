"""What is too large, refused before any time is spent on it."""

import os
from pathlib import Path

from lensframe.errors import InputError

MOST_ROWS = 20_000_000
WIDEST_RADIUS_DEGREES = 10.0
"""The tangent plane stretches lengths by 3% this far from its centre."""

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def machine_memory() -> float:
    """Bytes of memory in the machine or its container; infinite where the system does not say."""
    limits = [float("inf")]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        try:
            limits.append(int(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return min(limit for limit in limits if limit > 0)


def require_memory(bytes_needed: float, what: str, cure: str) -> None:
    """Refuse work that cannot fit. `what` is the subject of a sentence, `cure` a whole one."""
    present = machine_memory()
    if bytes_needed > present:
        raise InputError(
            f"{what} needs about {bytes_needed / 1e9:.1f} GB of memory, and this machine has "
            f"{present / 1e9:.1f} GB. {cure}"
        )


def require_rows(count: int, name: str) -> None:
    """Refuse a table that is empty or too long."""
    if count == 0:
        raise InputError(f"{name} is empty: it has no data rows.")
    cure = "Cut the file down to the field that you want to map."
    if count > MOST_ROWS:
        raise InputError(f"{name} has {count:,} rows, and the limit is {MOST_ROWS:,}. {cure}")
    require_memory(250 * count, f"{name}, with {count:,} rows,", cure)
