"""Outside series, and the terms by which they enter the state.

Each input has a term for its value now and at each of the times just before. One more term is what
the long filter c makes of its past beyond those, so that a season does not echo an input's effect.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from tvar_jax.core._lags import filtered
from tvar_jax.core._linalg import AnyArray, library, root

MOST_DELAYS = 25  # now, and a day of hours
_MOST_TERMS, _TIMES_A_TERM = 50, 10


class Inputs(NamedTuple):
    """Q inputs at the times in question, whose last is that of the data. Earlier ones are zero."""

    values: Any  # (T, Q), less the mean and over the scale
    ages: Any  # (T,), the times before each in its trial
    mean: Any  # (Q,), zero for a model with no level
    scale: Any  # (Q,), the standard deviation

    def inward(self, raw: AnyArray) -> AnyArray:
        """From (Q, k) in their own units to (k, Q) in the model's."""
        return ((raw - self.mean[:, None]) / self.scale[:, None]).T

    def at(self, values: AnyArray) -> "Inputs":
        """The same inputs with other ``values`` (k, Q), of one recording."""
        return self._replace(values=values, ages=np.arange(len(values)).astype(values.dtype))

    def then(self, later: AnyArray) -> "Inputs":
        """These, followed by ``later`` (k, Q)."""
        if not len(self.scale):
            return self
        xp = library(self.values, later)
        ages = self.ages[-1] + 1 + np.arange(len(later)).astype(self.ages.dtype)
        return self._replace(
            values=xp.concatenate([self.values, later]), ages=xp.concatenate([self.ages, ages])
        )


def no_inputs(dtype: Any) -> Inputs:
    """Those of a model that has none."""
    return Inputs(np.zeros((0, 0), dtype), *np.zeros((3, 0), dtype))


def inputs_of(raw: AnyArray, ages: AnyArray, center: bool) -> Inputs:
    """From ``raw`` (Q, T). A constant one has no effect, since it cannot be told from a level."""
    xp = library(raw)
    shifted = raw - raw[:, :1]
    mean = shifted.mean(axis=1)
    scale = root(xp.mean((shifted - mean[:, None]) ** 2, axis=1))
    mean = xp.where((scale == 0) | center, mean + raw[:, 0], 0)
    inputs = Inputs(raw.T, ages.astype(raw.dtype), mean, xp.where(scale == 0, 1, scale))
    return inputs._replace(values=inputs.inward(raw))


def delay_count(Q: int, T: int) -> int:
    """L, the times at which each of Q inputs may act: fewer for many inputs or a short record."""
    return max(min(min(_MOST_TERMS, T // _TIMES_A_TERM) // Q, MOST_DELAYS), 1) if Q else 0


def distant(pooled: Array, delays: int) -> Array:
    """The weights (d,) of the last term on an input's past, newest first."""
    return pooled * (np.arange(1, len(pooled) + 1) >= delays).astype(pooled.dtype)


def terms_of(values: Array, ages: Array, pooled: Array, delays: int) -> Array:
    """The terms (T, (L + 1) Q) of ``values`` (T, Q), delay by delay."""
    T, lags = len(values), np.arange(delays)
    times = jnp.arange(T, dtype=jnp.int32)
    near = values[jnp.maximum(times[:, None] - lags.astype(np.int32)[None], 0)]
    known = jnp.minimum(ages, times.astype(ages.dtype))[:, None] >= lags.astype(ages.dtype)[None]
    far = filtered(values.T, distant(pooled, delays)[:, None])[:, 0].T
    return jnp.concatenate([jnp.where(known[:, :, None], near, 0).reshape(T, -1), far], axis=1)
