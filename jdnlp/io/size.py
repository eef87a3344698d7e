"""Refuses a problem that is too large before any of it is built."""

import math
import os
from contextlib import suppress
from pathlib import Path

from jdnlp.base.errors import ModelError

MOST_ENTRIES = 200_000_000
"""The limit on the scenarios times the variables, rows and coefficients of one."""
BYTES_PER_ENTRY = 80
"""The peak while a problem is built and its bounds are propagated."""


def spare_memory() -> float:
    """The bytes that this process may still take: of the machine, of its container, and of its own limits."""
    room, used = [math.inf], 0
    with suppress(OSError, ValueError, AttributeError):
        room.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        used = int(Path("/proc/self/statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE")
    for file in "memory.max", "memory/memory.limit_in_bytes":
        with suppress(OSError, ValueError):
            room.append(int(Path("/sys/fs/cgroup", file).read_text()))
    with suppress(ImportError):
        import resource

        limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
        room += [max(limit - used, 0) for limit in limits if limit != resource.RLIM_INFINITY]
    return min(room)


def check_size(scenarios: int, entries: int, advice: str = "Take fewer scenarios") -> None:
    what = f"{scenarios:,} scenarios of {entries:,} variables, rows and coefficients each"
    if scenarios * entries > MOST_ENTRIES:
        raise ModelError(f"{what} are past the limit of {MOST_ENTRIES:,} in all. {advice}")
    if (needed := BYTES_PER_ENTRY * scenarios * entries) > (spare := spare_memory()):
        raise ModelError(
            f"{what} need about {needed / 1e9:.1f} GB of memory, and there are {spare / 1e9:.1f}. {advice}"
        )
