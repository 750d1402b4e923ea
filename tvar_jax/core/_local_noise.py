"""The covariance of the modes' errors around each time, which is worked out when asked for.

A forecast knows only the errors before it, and scales one Λ. Looking back, the errors on both sides
show their correlations too. The size and the shape each get the memory that best predicts each
time from all the others.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvar_jax.core._drift import scatter
from tvar_jax.core._fitted import Model
from tvar_jax.core._linalg import cutoff, root, swept, whitening
from tvar_jax.core._noise import Noise
from tvar_jax.core._residuals import Residuals, fitted_weights, moves

_RATES = np.append(0, 0.5 ** np.arange(10, 2, -1))  # of forgetting: none, then over 1024 to 8 times


class LocalNoise(NamedTuple):
    """The noise at each of T times."""

    modes: Array  # (T, R, R), h_t Λ_t
    scale: Array  # (T,), the factor on the variance of the rest
    count: Array  # type: ignore[assignment]  # (T,), the independent errors behind each

    def at(self, noise: Noise, time: Array) -> Noise:
        """The model's ``noise`` as it was at one time."""
        return Noise(self.modes[time], noise.loadings, self.scale[time] * noise.own)


def _others(values: Array, rate: Array) -> Array:
    """For each time, the discounted sum of the ``values`` (T, ...) of all the others."""

    def step(total: Array, pair: Array) -> tuple[Array, Array]:
        return (1 - rate) * (total + pair), total

    both = jnp.stack([values, values[::-1]], axis=1)
    sums = lax.scan(step, jnp.zeros_like(both[0]), both)[1]
    return sums[:, 0] + sums[::-1, 1]


def _local(vectors: Array, counted: Array, power: Array, free: Array) -> tuple[Array, Array, Array]:
    """The mean outer product (T, k, k) of white ``vectors`` (T, k); without each time; the count.

    Each vector stands for ``power`` of them. Nothing is forgotten unless it is ``free`` to be.
    """
    (_, k), dtype = vectors.shape, vectors.dtype
    live = jnp.any(vectors != 0, axis=0).astype(dtype)
    products, prior = vectors[:, :, None] * vectors[:, None], live.sum() + 1
    identity = jnp.eye(k, dtype=dtype)[None]

    def mean(rate: Array, own: float) -> tuple[Array, Array]:
        count = _others(counted, rate) + own * counted + prior
        total = _others(products, rate) + own * products + prior * identity
        dead = (1 - live)[None, None] * identity * (count - prior)[:, None, None]
        return (total + dead) / count[:, None, None], count

    def cost(rate: Array) -> Array:
        bordered = jnp.pad(mean(rate, 0)[0], ((0, 0), (0, 1), (0, 1)))
        bordered = bordered.at[:, :k, k].set(vectors).at[:, k, :k].set(vectors)
        left, logs = jax.vmap(swept, (0, None))(bordered, k)
        return power * counted @ (logs - left[:, k, k])  # log det C + vᵀ C⁻¹ v

    rates = _RATES.astype(dtype)
    prices = jnp.log(jnp.maximum(counted.sum(), 1)) * (rates > 0).astype(dtype)
    rate = jnp.where(free, jax.nn.softmax(-(lax.map(cost, rates) + prices) / 2) @ rates, 0)
    both, count = mean(rate, 1)
    return both, mean(rate, 0)[0], jnp.minimum(2 * count, counted.sum() + prior)


def local_noise(model: Model, left: Residuals) -> LocalNoise:
    """That of a model with these residuals. ``Constant`` dynamics have one for all times."""
    (_, _, P), dtype, counted = model.G.shape, model.G.dtype, left.counted
    count, modes = jnp.maximum(counted.sum(), 1), jnp.maximum(left.live.sum(), 1)
    gram = left.U.T * fitted_weights(model, left)[None] @ left.U
    taken = jnp.clip(jnp.sum(gram * model.belief.slices[:P, :P]), 0, count / 2)

    white = left.errors @ whitening(scatter(left.errors, counted, counted, left.live))[0].T
    lengths = root(jnp.sum(white**2, axis=1, keepdims=True) / modes)
    size, expected, _ = _local(lengths, counted, modes, moves(model))
    even = left.errors * jnp.where(moves(model), lax.rsqrt(expected[:, 0]), 1)
    usual = scatter(even, counted, counted, left.live)
    whitener = whitening(usual)[0]
    shape, _, counts = _local(even @ whitener.T, counted, 1 + 0 * modes, moves(model))
    factor = usual @ whitener.T
    local = size * count / (count - taken) * (factor[None] @ shape @ factor.T[None])
    inverse = whitening(model.noise.modes)[0] * left.live[None]
    scale = jnp.tensordot(local, inverse.T @ inverse, 2) / modes
    return LocalNoise(local, scale + cutoff(dtype), counts)
