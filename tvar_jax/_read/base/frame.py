"""What a reader gives for a file that holds one time."""

from typing import Any, NamedTuple

import numpy as np


class Frame(NamedTuple):
    """The named columns or arrays of one snapshot. A table or array with no names is named ""."""

    arrays: dict[str, np.ndarray]
    time: Any = None  # as the file states it
    timed_rows: bool = False  # its rows have times of their own, so it is probably no snapshot
