"""Train an encoder through the likelihood, on a batch of real recordings with gaps.

The recordings are small groups of Hangzhou's metro stations. Counts are noisier where they are
large, which the model's Gaussian noise does not allow for. The encoder is a Box–Cox transform,
whose power is learnt from the density that the fitted models give to later times.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from tvar_jax import core

STATIONS, RANK, ORDER = 4, 2, 2
DYNAMICS = core.Constant()
DAY = 108  # times
FITTED, SCORED = 2 * DAY, DAY


class Result(NamedTuple):
    """The learnt power, and the held-out log density per value of recordings not trained on."""

    power: float
    before: float
    after: float


def encode(power: Array, S: Array) -> tuple[Array, Array]:
    """The Box–Cox transform of positive S, and the log of its slope at each value."""
    return jnp.expm1(power * jnp.log(S)) / power, (power - 1) * jnp.log(S)


def log_density(power: Array, S: Array) -> Array:
    """Of the later values of one recording S (N, T), under the model of its earlier ones."""
    observed = S > 0
    # The model never reads a gap, but the log of a zero would make the gradient NaN.
    encoded, log_slope = encode(power, jnp.where(observed, S, 1))
    model = core.estimate(
        encoded[:, :FITTED], RANK, ORDER, dynamics=DYNAMICS, observed=observed[:, :FITTED]
    )
    later = slice(FITTED - ORDER, None)
    density = core.log_likelihood(model, encoded[:, later], observed=observed[:, later])
    # Without the Jacobian, the encoder would gain merely by shrinking the data.
    return density.sum() + log_slope[:, FITTED:].sum(where=observed[:, FITTED:])


def loss(power: Array, batch: Array) -> Array:
    """The negative log density per held-out value of a batch (recordings, N, T)."""
    total = jax.vmap(log_density, (None, 0))(power, batch).sum()
    return -total / jnp.sum(batch[..., FITTED:] > 0)


@jax.jit
def loss_and_gradient(power: Array, batch: Array) -> tuple[Array, Array]:
    """For one parameter, forward mode compiles far sooner. For many, use `jax.value_and_grad`."""
    return jax.jvp(lambda power: loss(power, batch), (power,), (jnp.ones_like(power),))


def compare(counts: np.ndarray, steps: int = 20) -> Result:
    """Train on every other group of the stations' ``counts``, in which a zero is a gap."""
    groups = jnp.asarray(counts[:, : FITTED + SCORED].reshape(-1, STATIONS, FITTED + SCORED))
    training, unseen = groups[::2], groups[1::2]  # Their shapes are alike, so they compile once.
    start = power = jnp.ones((), groups.dtype)  # It starts as a mere shift.
    optimizer = optax.adam(optax.cosine_decay_schedule(0.2, steps), b1=0.5)
    state = optimizer.init(power)
    for _ in range(steps):
        update, state = optimizer.update(loss_and_gradient(power, training)[1], state)
        power += update
    before, after = (-float(loss_and_gradient(each, unseen)[0]) for each in (start, power))
    return Result(float(power), before, after)


if __name__ == "__main__":
    from comparison.recordings import metro

    jax.config.update("jax_enable_x64", True)
    found = compare(metro())
    print("held-out log density per value, on stations that were not trained on")
    print(f"at power 1.00: {found.before:.3f}\nat power {found.power:.2f}: {found.after:.3f}")
