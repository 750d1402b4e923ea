"""Saved fits of formats 1 and 2. This module is frozen, and only loading imports it."""

import numpy as np

from tvar_jax._labels import Layout
from tvar_jax._result.state import State


def opened(arrays: dict[str, np.ndarray], version: int, layout: Layout) -> State:
    """The state of the file of that format ``version``, which holds these ``arrays``."""
    raise NotImplementedError
