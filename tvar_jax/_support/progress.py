"""Progress bars."""

import sys

from tqdm import tqdm


def bar(label: str, total: int, progress: bool | None) -> tqdm:
    """A bar on standard error. With ``progress=None`` it shows on a terminal, after one second."""
    return tqdm(
        desc=label,
        total=total,
        file=sys.stderr,
        disable=None if progress is None else not progress,
        delay=0 if progress else 1,
        leave=False,
    )
