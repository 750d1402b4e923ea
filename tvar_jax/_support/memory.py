"""How much memory there is, and refusing work that needs more."""

import contextlib
import ctypes
import math
import platform
from pathlib import Path

import psutil

from tvar_jax._support.errors import InputError


def _cgroup_limit(root: Path = Path("/")) -> float:
    """The tightest limit of this process's control groups and those above them, in either version.

    Containers and Slurm jobs are held to their memory in this way.
    """
    limits = [math.inf]
    with contextlib.suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, place = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            group = Path(place.lstrip("/"))
            for folder in (group, *group.parents):
                with contextlib.suppress(OSError, ValueError):
                    limits.append(
                        int((root / "sys/fs/cgroup" / controllers / folder / name).read_text())
                    )
    return min(limits)


def host_memory() -> float:
    """The bytes that this process can still take."""
    own = psutil.Process().memory_info().rss
    return min(psutil.virtual_memory().available, _cgroup_limit() - own)


def require_memory(needed: float, available: float, task: str, remedy: str) -> None:
    """Refuse ``task`` if its estimated bytes exceed those available."""
    if needed > available:
        raise InputError(
            f"{task} needs about {needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB "
            f"is available. {remedy}"
        )


def hand_back_memory() -> None:
    """Return freed memory to the system. glibc keeps much of what compiling used, unless asked."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
