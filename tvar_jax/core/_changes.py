"""``change_probability``: the chance that a regime starts at each time."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tvar_jax.core import _ahead
from tvar_jax.core._answers import inward
from tvar_jax.core._compile import compiled
from tvar_jax.core._divisions import Division, informed, summed, tabulate
from tvar_jax.core._fitted import Amplitudes, Model
from tvar_jax.core._guesses import observed_times
from tvar_jax.core._knots import Knots, grid, knots_of, located, wherever
from tvar_jax.core._linalg import AnyArray
from tvar_jax.core._memories import Priors, Record
from tvar_jax.core._stretch_evidence import contrast

LIKELY = 1e-4  # A cell with less chance of a change is not looked into.


class Cuts(NamedTuple):
    """For each knot (n + 1,), the change in its cell, given the changes on either side."""

    shares: AnyArray  # (n + 1, W), the chance of each time of the cell
    gain: AnyArray  # in −2 log evidence, over no change
    structural: AnyArray  # the chance that it is not only in the size of the noise
    own: AnyArray  # 1, or 0 if it only marks where a long memory gets past the change before it


def examine(record: Record, knots: Knots, division: Division) -> Cuts:
    """Look into the cells that are likely in a ``division``."""
    dtype, width = record.counted.dtype, jnp.sum(knots.cells[0] >= 0)

    def cut(j: Array) -> Cuts:
        before, after = division.before[j], division.after[j]
        found = contrast(record, knots.between(jnp.stack([before, j]), jnp.stack([j, after])))
        echo = (before > 0) & (knots.times[j] - knots.times[before] < found.reach + width)
        return Cuts(
            jax.nn.softmax(located(record, knots, before, j, after)),
            found.gain + 2 * knots.odds[j],
            jax.nn.sigmoid(found.beyond / 2),
            (~echo | (found.reach == 0)).astype(dtype),
        )

    zero = jnp.zeros((), dtype)
    plain = Cuts(jnp.zeros(knots.cells.shape[1], dtype), zero, zero, zero)
    return wherever(division.probability > LIKELY, cut, plain)


def spread(knots: Knots, division: Division, cuts: Cuts, noise: AnyArray) -> AnyArray:
    """The chance (n + 1, W) of a change at each time of each cell, in the ``noise`` too or not."""
    counts = cuts.own * (noise + (1 - noise) * cuts.structural)
    return (division.probability * counts)[:, None] * cuts.shares * (knots.cells >= 0)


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
        amplitudes, shape = Amplitudes(values.T @ model.W, ages, held), grid(T)
        record, knots = knots_of(amplitudes, np.array([T, T, shape[1]], np.int32), Priors(), shape)
        total = summed(record, knots, tabulate(record, knots, np.zeros((), dtype)))
        cuts = examine(informed(record, total), knots, total.division)
        found = spread(knots, total.division, cuts, noise).ravel()[:T]
        return jnp.where(jnp.isfinite(values).all(), found * record.live.max(), np.nan)
