"""How much memory there is, and refusing work that needs more."""

import contextlib
from pathlib import Path

import jax
import psutil

from tvar_jax._errors import InputError


def host_memory() -> float:
    """The bytes that this process can still take, within a container's limit if there is one."""
    available = psutil.virtual_memory().available
    with contextlib.suppress(OSError, ValueError):
        limit = int(Path("/sys/fs/cgroup/memory.max").read_text())
        available = min(available, limit - psutil.Process().memory_info().rss)
    return available


def device_memory() -> float:
    """The bytes free on the default device."""
    statistics = jax.local_devices()[0].memory_stats()
    if statistics and "bytes_limit" in statistics:
        return statistics["bytes_limit"] - statistics.get("bytes_in_use", 0)
    return host_memory()


def require_memory(needed: float, available: float, task: str, remedy: str) -> None:
    """Refuse ``task`` if its estimated bytes exceed those available."""
    if needed > available:
        raise InputError(
            f"{task} needs about {needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB "
            f"is available. {remedy}"
        )
