"""The machine that this Python runs on, or the share of it that its container may use."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

CGROUP = Path("/sys/fs/cgroup")


def machine_cores(cgroup: Path = CGROUP) -> int:
    """The cores that this process may run on, or its container's quota of them, rounded up."""
    limits = [len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1]
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        match [*_limits(cgroup, *names)]:
            case [quota, period]:
                limits.append(math.ceil(quota / period))
    return min(limits)


def machine_bytes(cgroup: Path = CGROUP) -> int:
    """This machine's memory, or its container's limit."""
    limits = _limits(cgroup, "memory.max", "memory/memory.limit_in_bytes")
    return min([psutil.virtual_memory().total, *limits])


def _limits(cgroup: Path, *names: str) -> Iterator[int]:
    """The numbers in these files. Where there is no limit, a file has `max` or -1."""
    for name in names:
        with suppress(OSError):
            yield from (int(word) for word in (cgroup / name).read_text().split() if word.isdigit())
