"""``oscillations``: the cycles of a ``Model`` at one time."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvar_jax.core._compile import compiled
from tvar_jax.core._fitted import Model
from tvar_jax.core._glide import between
from tvar_jax.core._linalg import AnyArray, library, reciprocal
from tvar_jax.core._refinement import places, refine_poles
from tvar_jax.core._stretches import excerpt, span_at, time_of


class Cycles(NamedTuple):
    """Oscillations at one time, the largest share first. A place that is left over is all zero.

    Attributes:
        period: (count,), in steps.
        growth: (count,), the rate per step at which each grows; negative if it decays.
        share: (count,), of the variance about the mean, over the stretch that holds that time.
        patterns: (N, count), complex, in the data's units, with that time's amplitude and phase.
    """

    period: Array
    growth: Array
    share: Array
    patterns: Array

    def _along_series(self) -> "Cycles":
        return jax.tree.map(lambda _: False, self)._replace(patterns=True)


def outside(model: Model) -> AnyArray:
    """The mean square of what lies outside the modes, since that of a snapshot is one."""
    (values, _, held), xp = model.amplitudes, library(model.G)
    return xp.maximum(1 - held @ xp.sum(values**2, axis=1) / xp.maximum(held.sum(), 1), 0)


@compiled("count")
def oscillations(model: Model, count: int, at: int | Array = -1) -> Cycles:
    """The ``count`` strongest oscillations of a ``model`` at the time ``at``, a position.

    They are the poles of its operator that stand above the noise, each refined by its likelihood
    over the stretch between the operator's jumps that holds that time. The derivative is that of
    the oscillations which are listed, and does not see one come or go. Where two poles meet, the
    true derivative is infinite, and is damped.

    >>> import numpy as np
    >>> from tvar_jax import core
    >>> data = 0.99 ** np.arange(60) * np.cos(0.5 * np.arange(60) + np.arange(4)[:, None])
    >>> found = core.oscillations(core.estimate(data, rank=2), count=2)
    >>> np.asarray(found.period).round(2), np.asarray(found.growth).round(2)
    (array([12.57,  0.  ], dtype=float32), array([-0.01,  0.  ], dtype=float32))
    """
    if not isinstance(model, Model) or model.W.ndim != 2:
        raise ValueError("Give one Model, from core.estimate. For a batch of them, use jax.vmap.")
    if count < 0:
        raise ValueError(f"count is {count}, and must be 0 or more.")
    dtype, (T, R), d = model.G.dtype, model.amplitudes.values.shape, len(model.bank)
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        time = time_of(model, at).astype(jnp.int32)
        span = span_at(lax.stop_gradient(model), np.int32(d), time)
        found = refine_poles(*excerpt(model, span), span.length, np.ones(places(R, d), bool))
        lines, into = found.lines, time - span.start
        moved = between(lines.glide.knots, into.astype(dtype), span.length.astype(dtype))
        shares = found.shares * found.present[:, into] * found.variance
        shares *= reciprocal(found.variance + outside(model))
        weights = lines.pattern * found.z[:, into, None]
        patterns = 2 * model.W @ weights.T * (model.units.size / model.units.weights)[:, None]
        period = 2 * np.pi / (lines.exponent.imag + moved[:, 1])
        # A time outside the record, like data that is not finite, must not pass for an answer.
        sound = (time >= 0) & (time < T) & jnp.isfinite(model.G.sum() + found.variance)
        order = jnp.argsort(-shares)

        def listed(values: Array) -> Array:
            values = jnp.where(shares > 0, values, 0)[..., order][..., :count]
            widths = [(0, 0)] * (values.ndim - 1) + [(0, count - values.shape[-1])]
            return jnp.where(sound, jnp.pad(values, widths), np.nan)

        return Cycles(*map(listed, (period, lines.exponent.real + moved[:, 0], shares, patterns)))
