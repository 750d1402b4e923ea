"""Recover the stiffness and the damping of a chain of springs, from a noisy record of its motion.

A simulator's motion goes through `core.estimate` and `core.oscillations`, and gradient descent
brings its periods and decay rates to those of the record. The record was set off in another way
than the simulator, and is not known to it, so the two could not be compared time by time.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.scipy.linalg import expm

import tvar_jax as tv
from tvar_jax import core

MASSES, ORDER, TIMES = 3, 4, 400
TRUE, GUESS = np.array([0.3, 0.012]), np.array([0.18, 0.025])  # stiffness and damping
NOISE = 0.1  # of the motion's deviation


def simulate(constants: Array, start: Array) -> Array:
    """The positions (MASSES, TIMES) of unit masses in a row, fixed at one end and let go."""
    stretch = np.eye(MASSES) - np.eye(MASSES, k=-1)
    forces = jnp.hstack([-constants[0] * stretch.T @ stretch, -constants[1] * np.eye(MASSES)])
    step = expm(jnp.vstack([np.eye(MASSES, 2 * MASSES, k=MASSES), forces]))
    states = jax.lax.scan(lambda x, _: (step @ x, x), jnp.pad(start, (0, MASSES)), length=TIMES)[1]
    return states[:, :MASSES].T


def modes(found: Any) -> Array:
    """The logarithms (2, MASSES) of the periods and the decay rates `found`, the fastest first."""
    period, growth = jnp.asarray(found.period[:MASSES]), jnp.asarray(found.growth[:MASSES])
    return jnp.log(jnp.stack([period, -growth])[:, jnp.argsort(period)])


@jax.jit
@jax.value_and_grad
def loss_and_gradient(logs: Array, noise: Array, measured: Array) -> Array:
    """How far the simulator's modes are from the `measured` ones, for those log constants."""
    S = simulate(jnp.exp(logs), jnp.eye(MASSES)[0]) + noise
    model = core.estimate(S, MASSES, ORDER, dynamics=core.Constant(ridge=1e-6))
    misses = modes(core.oscillations(model, MASSES)) - measured
    # A period goes as the stiffness to the power −1/2, so these weights even out the curvature.
    return jnp.mean(misses**2, axis=1) @ np.array([4, 1]) / 2


def record(seed: int) -> Array:
    """A noisy measurement of the true chain."""
    S = simulate(jnp.asarray(TRUE), jnp.eye(MASSES)[-1])
    return S + NOISE * S.std() * np.random.default_rng(seed).normal(size=S.shape)


def identify(S: Array, steps: int = 6) -> np.ndarray:
    """The stiffness and the damping that give the record S its oscillations."""
    measured = modes(tv.fit(np.asarray(S), rank=MASSES, dynamics="auto").oscillations())
    noise = 1e-3 * np.random.default_rng(0).normal(size=S.shape)
    logs, optimizer = jnp.log(GUESS), optax.sgd(1.0)
    state = optimizer.init(logs)
    for _ in range(steps):
        update, state = optimizer.update(loss_and_gradient(logs, noise, measured)[1], state)
        logs += update
    return np.exp(logs)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    found = identify(record(seed=1))
    for name, guess, value, true in zip(("stiffness", "damping"), GUESS, found, TRUE, strict=True):
        print(f"{name}: from {guess:g} to {value:.5g}, {value / true - 1:+.2%} from {true:g}")
