"""Keep compiled programs between runs, with JAX's persistent cache in the user's cache folder."""

import contextlib
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_LARGEST = 256 * 2**20  # bytes
# JAX's defaults pass over programs that compile in under a second, which most of ours do.
_THRESHOLDS = {
    "jax_persistent_cache_min_compile_time_secs": 0.0,
    "jax_persistent_cache_min_entry_size_bytes": -1,
}
_TROUBLE = re.compile(r"Error (reading|writing) persistent compilation cache entry for '([\w.-]*)")


@contextlib.contextmanager
def keeping_programs() -> Iterator[None]:
    """Turn the cache on, leaving alone whatever the user has set through JAX's own variables."""
    import jax
    import platformdirs

    for name, value in _THRESHOLDS.items():
        if name.upper() not in os.environ:
            jax.config.update(name, value)
    settings = jax.config.values
    theirs = "JAX_COMPILATION_CACHE_DIR" in os.environ or settings["jax_compilation_cache_dir"]
    if theirs or not settings["jax_enable_compilation_cache"]:
        yield
        return
    folder = platformdirs.user_cache_path("tvar_jax", appauthor=False) / "compiled"
    with contextlib.suppress(OSError):
        # Whoever can write compiled programs here can run code as this user.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        prune(folder, _LARGEST)
    show = warnings.showwarning

    def show_unless_cache(message: Warning | str, *details: Any, **options: Any) -> None:
        if trouble := _TROUBLE.match(str(message)):
            _forget(folder, trouble[2])
        else:
            show(message, *details, **options)

    warnings.showwarning = show_unless_cache
    try:
        yield
    finally:
        warnings.showwarning = show


def _forget(folder: Path, program: str) -> None:
    """JAX never replaces an entry, so one cut short by a crash would be useless for ever."""
    with contextlib.suppress(OSError):
        for entry in folder.glob(f"{program}-*"):
            entry.unlink()


def prune(folder: Path, largest: int) -> None:
    """Remove the entries used longest ago until the rest take at most `largest` bytes."""
    entries = [(entry.stat(), entry) for entry in folder.glob("*-cache")]
    entries.sort(key=lambda pair: max(pair[0].st_atime, pair[0].st_mtime), reverse=True)
    for status, entry in entries:
        largest -= status.st_size
        if largest < 0:
            entry.unlink()
