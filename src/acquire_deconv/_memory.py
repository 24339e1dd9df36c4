"""How much memory this process can still take, and sizes in words."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_CGROUP_ROOT = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
# By cgroup version: the files of the limit and the usage, and the entry for cache that can go.
_CGROUP_V2 = ("memory.max", "memory.current", "inactive_file")
_CGROUP_V1 = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")
# What glibc sets aside for each new thread, used or not: a stack, and then a heap.
_STACK_OF_A_THREAD, _ADDRESSES_OF_A_THREAD = 8 << 20, 72 << 20


def available_bytes() -> int:
    """The free memory, within any limits of the container, the batch job and ``ulimit``."""
    import psutil

    free = int(psutil.virtual_memory().available)
    return max(0, min([free, *_room_in_cgroups(), *_room_under_ulimit()]))


def format_bytes(count: float) -> str:
    """A size such as ``"1.5 GB"``, in powers of 1000."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"


def _room_under_ulimit() -> Iterator[int]:
    """What ``ulimit -v`` and ``-d`` leave, on systems that enforce them."""
    import psutil

    if not hasattr(process := psutil.Process(), "rlimit"):
        return
    used = process.memory_info()
    unstarted = max(len(process.cpu_affinity()) - process.num_threads() + 1, 1)
    for kind, taken, reserve in (
        (psutil.RLIMIT_AS, used.vms, _ADDRESSES_OF_A_THREAD),
        (psutil.RLIMIT_DATA, used.data, _STACK_OF_A_THREAD),
    ):
        if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
            # With many cores, most threads find no room for a heap of their own, and share one.
            yield limit - taken - min(unstarted * reserve, (limit - taken) // 2)


def _room_in_cgroups() -> Iterator[int]:
    """What is left under the limit of each control group that holds this process."""
    try:
        memberships = [line.split(":", 2) for line in _MEMBERSHIP.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, group in memberships:
        if controllers and "memory" not in controllers.split(","):
            continue
        limit_file, usage_file, cache_entry = _CGROUP_V1 if controllers else _CGROUP_V2
        own = Path(group.lstrip("/"))
        for level in (own, *own.parents):
            folder = _CGROUP_ROOT / controllers / level
            # A group without a limit lacks the file, or has "max" in it.
            with suppress(OSError, ValueError):
                limit = int((folder / limit_file).read_text())
                usage = int((folder / usage_file).read_text())
                entries = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                yield limit - usage + int(entries.get(cache_entry, 0))
