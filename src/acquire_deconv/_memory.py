"""How much memory this process can still take, and sizes in words."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_CGROUP_ROOT = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
# By cgroup version: the files of the limit and the usage, and the entry for cache that can go.
_CGROUP_V2 = ("memory.max", "memory.current", "inactive_file")
_CGROUP_V1 = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")


def available_bytes() -> int:
    """The free memory, within the limits of the container or batch job if there are any."""
    import psutil

    return max(0, min([int(psutil.virtual_memory().available), *_room_in_cgroups()]))


def format_bytes(count: float) -> str:
    """A size such as ``"1.5 GB"``, in powers of 1000."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"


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
