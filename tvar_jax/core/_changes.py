"""The chance that a regime starts at each time, and the likeliest starts."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvar_jax.core import _ahead
from tvar_jax.core._answers import inward
from tvar_jax.core._appraisal import Changes, appraised, examine, settled, spread
from tvar_jax.core._compile import compiled
from tvar_jax.core._divisions import Division, Sum, tabulate, weighed
from tvar_jax.core._fitted import Amplitudes, Model
from tvar_jax.core._guesses import observed_times
from tvar_jax.core._knots import Knots, grid, knots_of
from tvar_jax.core._memories import Priors, Regressands


def _searched(amplitudes: Amplitudes) -> tuple[Regressands, Knots, Sum, Division]:
    T, dtype = len(amplitudes.values), amplitudes.values.dtype
    shape, length = grid(T), T // jnp.sum(amplitudes.ages == 0, dtype=jnp.int32)
    record, knots = knots_of(
        amplitudes, jnp.array([T, length, shape[1]], np.int32), Priors(), shape
    )
    price = jnp.zeros((), dtype)
    return record, knots, *weighed(record, knots, tabulate(record, knots, price), price)


def regime_starts(amplitudes: Amplitudes) -> Array:
    """Whether each of the T times is a change point. They move by jumps, and have no derivative."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        record, knots, total, best = _searched(lax.stop_gradient(amplitudes))

        def appraise(chosen: Array, _: None) -> tuple[Array, Changes]:
            return (found := appraised(record, knots, total, chosen)).kept, found

        both = lax.scan(appraise, best.probability > 0.5, length=2)[1]
        first, again = map(Changes._make, zip(*both, strict=True))
        found = settled(first, again, threshold=1)
        starts = jnp.zeros(len(amplitudes.ages), bool)
        return starts.at[found.times[:, 0]].max(found.kept & found.structural, mode="drop")


@compiled()
def change_probability(
    model: Model, S: Array, *, observed: Array | None = None, noise: bool | Array = False
) -> Array:
    """For each of the T times of S (N, T), the probability that a regime starts there.

    It is summed over all the divisions of S into stretches, each of which has an autoregression of
    its own in the ``model``'s modes. A change in the size of the noise alone counts only with
    ``noise=True``. Gaps, where ``observed`` (N, T) is false, are taken at their expected values.

    >>> import numpy as np
    >>> from tvar_jax import core
    >>> data = np.random.default_rng(0).normal(size=(4, 200)) + 5 * (np.arange(200) >= 120)
    >>> chances = core.change_probability(core.estimate(data, rank=2), data)
    >>> int(chances.argmax()), round(float(chances.max()), 2)
    (120, 1.0)
    """
    if not isinstance(model, Model) or model.W.ndim != 2:
        raise ValueError("Give one Model, from core.estimate. For a batch of them, use jax.vmap.")
    model, values, seen = inward(model, S, observed)
    T, dtype = values.shape[1], values.dtype
    ages, held = jnp.arange(T, dtype=jnp.int32), jnp.ones(T, dtype)
    if seen is not None:
        values = _ahead.completed(model, values, seen, ages, len(model.bank))
        held = observed_times(seen.sum(axis=0), model.W.shape[1]).astype(dtype)
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        record, knots, total, _ = _searched(Amplitudes(values.T @ model.W, ages, held))
        cuts = examine(record, knots, total, total.division)
        found = spread(knots, total.division, cuts, noise)[:T]
        return jnp.where(jnp.isfinite(values).all(), found * record.live.max(), np.nan)
