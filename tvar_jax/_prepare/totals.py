"""Running totals: series that have never fallen, and so should not be forecast to."""

import numpy as np

from tvar_jax._prepare.surveys import as_floats
from tvar_jax.core._wild import sampled_steps

_FEWEST_RISES = 10  # A random walk takes as many in a row once in a thousand times.


def falls(rows: np.ndarray) -> np.ndarray:
    """Whether each of the ``rows`` (n, k), with NaN in its gaps, is ever below an earlier value."""
    return np.any(rows < np.fmax.accumulate(rows, axis=1), axis=1)


def rising(values: np.ndarray, missing: tuple[float, ...]) -> np.ndarray:
    """Which series (N,) of ``values`` (*space, T) have often risen, and never fallen."""
    values, T = np.atleast_2d(values), values.shape[-1]
    times = np.union1d(sampled_steps(T)[:8], [T - 1])
    sample = as_floats(values[..., times], missing).reshape(-1, len(times))
    found = ~falls(sample) & ~np.isnan(sample).all(axis=1)
    rows = as_floats(values[np.unravel_index(np.flatnonzero(found), values.shape[:-1])], missing)
    highest = np.fmax.accumulate(rows, axis=1)
    rises = np.sum(highest[:, 1:] > highest[:, :-1], axis=1)
    found[found] = ~np.any(rows < highest, axis=1) & (rises >= _FEWEST_RISES)
    return found
