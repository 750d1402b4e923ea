"""The evidence of a stretch: its likelihood, with the memory, weights and noise integrated out.

The prior is normal and inverse Wishart, so each memory takes one Cholesky factor. A cost is −2 log
evidence, less a constant for each time.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, logsumexp

from tvar_jax.core._linalg import AnyArray, cholesky_pair, diagonal, epsilon, log_pivots
from tvar_jax.core._memories import RegimeMemory, Regressands

SHORTEST = 4  # scored times in a regime
FAMILIES = 3  # of memories: the short ones, those with the long one, and all
BRIEF = 3  # of the first memories, which read one time at most
NEVER = 1e12  # a cost: finite, so that derivatives are
_OPEN = 0.1  # the weight that is shared by all memories alike, in predicting one time
_MATCHINGS = 3


class Stretch(NamedTuple):
    """All that the evidence reads of some times. Those of two stretches add up."""

    count: AnyArray  # ()
    moments: tuple[AnyArray, ...]  # (q, q) for each memory

    def plus(self, other: "Stretch", sign: int = 1) -> "Stretch":
        """That of both, or with a negative ``sign`` of this one without the ``other``."""
        return jax.tree.map(lambda a, b: a + sign * b, self, other)

    def at(self, index: AnyArray) -> "Stretch":
        """Some of a stack of stretches."""
        return jax.tree.map(lambda leaf: leaf[index], self)


def stretch_of(record: Regressands, times: AnyArray, kept: AnyArray) -> Stretch:
    """That of the ``times`` (..., n) which are ``kept``."""
    moments = (each.moments(each.rows[times] * kept[..., None]) for each in record.memories)
    return Stretch((record.counted[times] * kept).sum(axis=-1), tuple(moments))


def _posterior(record: Regressands, memory: RegimeMemory, moments: Array) -> tuple[Array, Array]:
    """The ``moments`` (q, q) with the prior's; and the cost of the doubt about level and slope."""
    f, q, rounding = len(memory.free), len(moments), memory.rounding / record.heat
    ratio = memory.free[0] / (moments[0, 0] / record.heat + rounding[0])
    noise = jnp.where(record.live > 0, record.noise, 1)
    prior = jnp.concatenate([0 * memory.free, memory.prior, noise])
    first = (np.arange(q) < f).astype(moments.dtype)
    factors = (1 + ratio * np.outer(first, first)) / record.heat
    added = jnp.diag(prior + rounding * (1 + ratio * first))
    return moments * factors + added, f * jnp.log1p(1 / ratio)


def _cost(
    record: Regressands, memory: RegimeMemory, count: Array, pivots: Array, doubt: Array
) -> Array:
    live, n, f = record.live, count / record.heat, len(memory.free)
    K, dofs = len(live), record.noise + jnp.stack([0 * n, n])
    doubt += jnp.sum(pivots[f:-K] - jnp.log(memory.prior))
    logs = jnp.stack([jnp.log(record.noise) * live.sum(), pivots[-K:] @ live])
    ends = dofs * logs - 2 * gammaln((dofs[:, None] - jnp.cumsum(live) + 1) / 2) @ live
    return live.sum() * doubt + ends[1] - ends[0] + memory.price


def _each(record: Regressands, stretch: Stretch) -> tuple[Array, Array]:
    """The cost (M,) of each memory, and the log of its noise's variance over the record's."""
    costs, noises, live = [], [], record.live
    for memory, moments in zip(record.memories, stretch.moments, strict=True):
        A, doubt = _posterior(record, memory, moments)
        pivots, n = log_pivots(A), stretch.count / record.heat
        costs.append(_cost(record, memory, stretch.count, pivots, doubt))
        total = jnp.exp(pivots[-len(live) :] @ live / jnp.maximum(live.sum(), 1))
        noises.append(jnp.log(jnp.maximum(total - record.noise, 1e-3) / jnp.maximum(n, 1)))
    return jnp.stack(costs), jnp.stack(noises)


def _averaged(costs: Array) -> Array:
    return -2 * logsumexp(-costs / 2, axis=-1)


def family_costs(record: Regressands, stretch: Stretch) -> Array:
    """That (F,) of one ``stretch``, averaged over the memories up to each of the last F."""
    costs, longest = _each(record, stretch)[0], np.arange(len(record.memories))[-FAMILIES:]
    return _averaged(jnp.where(np.arange(len(costs)) <= longest[:, None], costs, NEVER))


def foreseen(record: Regressands, stretch: Stretch, times: Array) -> Array:
    """The log density (n,) of each of those ``times`` by itself, if it is of that ``stretch``."""
    costs, densities, live = [], [], record.live
    K, k, dof = len(live), live.sum(), record.noise + stretch.count / record.heat + 1
    for memory, moments in zip(record.memories, stretch.moments, strict=True):
        A, doubt = _posterior(record, memory, moments)
        factor, inverse = cholesky_pair(A)
        pivots, squares = 2 * jnp.log(diagonal(factor)), (memory.rows[times] @ inverse.T) ** 2
        widening = 1 + squares[:, :-K].sum(axis=1)
        misfit = dof * jnp.log1p(squares[:, -K:].sum(axis=1) / widening) + k * jnp.log(widening)
        densities.append(-(misfit + pivots[-K:] @ live) / 2)
        costs.append(_cost(record, memory, stretch.count, pivots, doubt))

    def mixture(count: int) -> Array:
        # Just after a change a long memory still reads the regime before, and a short one does not.
        weights = (1 - _OPEN) * jax.nn.softmax(-jnp.stack(costs[:count]) / 2) + _OPEN / count
        return logsumexp(jnp.stack(densities[:count]) + jnp.log(weights)[:, None], axis=0)

    # A long memory may foresee both regimes, so the brief ones have an equal say.
    mixed = (mixture(BRIEF) + mixture(len(costs))) / 2
    return (mixed + gammaln(dof / 2) - gammaln((dof - k) / 2)) * record.counted[times] / record.heat


class Contrast(NamedTuple):
    """How two stretches in a row differ."""

    gain: Array  # (), the cost of both as one, less that of each
    beyond: Array  # (), the least of that gain once they have been made equally noisy
    reach: Array  # (2,), the times that the likeliest memory of each reads


def contrast(record: Regressands, sides: Stretch) -> Contrast:
    """Of the two ``sides``, which are stacked.

    Louder forcing scales the errors, and a louder measurement adds white noise to the past too.
    """

    def judged(record: Regressands, sides: Stretch) -> tuple[Array, Array, Array]:
        three = jax.tree.map(lambda leaf: jnp.stack([*leaf, leaf[0] + leaf[1]]), sides)
        costs, noises = jax.vmap(_each, (None, 0))(record, three)
        noise = noises[:2] @ jax.nn.softmax(-(costs[0] + costs[1]) / 2)
        return _averaged(costs) @ np.array([-1, -1, 1], costs.dtype), noise, costs[:2]

    # White noise has no closed form in the features of waveforms, so it is added to the others.
    linear = record._replace(memories=record.memories[:-1])

    def scaled(sides: Stretch, noise: Array) -> Stretch:
        factors = jnp.exp(-noise)[:, None, None]
        return sides._replace(moments=tuple(factors * each for each in sides.moments))

    def blurred(amounts: Array) -> Stretch:
        pairs = zip(linear.memories, sides.moments, strict=False)
        added = (M + amounts[:, None, None] * M[:, :1, :1] * each.white for each, M in pairs)
        return sides._replace(moments=tuple(added))

    def match(amount: Array, _: None) -> tuple[Array, Array]:
        gain, own = judged(linear, scaled(blurred(amount * quieter), loudest * (amount > 0)))[:2]
        reached = jnp.exp(own @ quieter) - jnp.exp(noise.min() - noise.max())
        lacking = jnp.exp(own @ (1 - quieter)) - jnp.exp(noise.min() - noise.max())
        factor = jnp.clip(lacking / jnp.maximum(reached, 1e-6), 0.1, 10)
        return jnp.where(amount > 0, amount * factor, first), gain

    gain, noise, each_side = judged(record, sides)
    quieter, loudest = jax.nn.one_hot(noise.argmin(), 2, dtype=gain.dtype), noise.max() + 0 * noise
    unit = diagonal(record.memories[0].white)[1:] @ record.live / jnp.maximum(record.live.sum(), 1)
    first = (jnp.exp(noise.max()) - jnp.exp(noise.min())) / (unit + epsilon(gain.dtype))
    plain, *_, matched = jax.lax.scan(match, 0 * first, length=_MATCHINGS + 2)[1]
    measured = gain - (plain - matched)
    measured = jnp.where(noise.max() - noise.min() > np.log(1.5), measured, gain)
    beyond = jnp.minimum(judged(record, scaled(sides, noise))[0], measured)
    reaches = jnp.stack([memory.reach for memory in record.memories])
    return Contrast(gain, beyond, reaches[each_side.argmin(axis=1)])
