"""Train a nonlinear encoder through the fit, on a system linear only in hidden coordinates."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from tvar_jax import core

Network = dict[str, Array]
DYNAMICS = core.Smooth(penalty=1e4, ridge=1e-4)


def simulate(T: int, seed: int = 0) -> Array:
    """(2, T): a noisy rotation whose speed drifts, seen with its second coordinate bent."""
    rng, state, states = np.random.default_rng(seed), np.array([1.0, 0.0]), []
    for angle in np.linspace(0.7, 0.9, T):
        rotation = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        state = 0.99 * rotation @ state + 0.14 * rng.standard_normal(2)
        states.append(state)
    first, second = np.transpose(states)
    return jnp.array([first, second + 2 * np.cos(1.5 * first)])


def bend(network: Network, S: Array, sign: float) -> Array:
    """Shift the second series by a learnt function of the first: sign 1 encodes, -1 decodes."""
    hidden = jnp.tanh(network["slope"][:, None] * S[:1] + network["offset"][:, None])
    return S.at[1].add(sign * network["output"] @ hidden)


def fit(network: Network, S: Array) -> tuple[core.Params, Array]:
    """Fit the encoded S (2, T)."""
    encoded = bend(network, S, 1)
    start = core.init(encoded, rank=2)
    return core.solve(start, encoded, sweeps=3, dynamics=DYNAMICS)[0], encoded


def training_error(network: Network, S: Array) -> Array:
    """The mean squared error of the decoded fit."""
    return jnp.mean((bend(network, core.predict(*fit(network, S)), -1) - S[:, 1:]) ** 2)


@jax.jit
def forecast_error(network: Network, S: Array, future: Array) -> Array:
    """The root mean squared error, one step ahead, on times after the training data."""
    predicted = core.one_step(*fit(network, S), bend(network, future, 1))
    return jnp.sqrt(jnp.mean((bend(network, predicted, -1) - future) ** 2))


def compare(T: int = 1500, steps: int = 500, seed: int = 0) -> dict[str, float]:
    """The forecast error without the encoder and with it."""
    data = simulate(T, seed)
    S, future = data[:, : 2 * T // 3], data[:, 2 * T // 3 :]
    slope, offset = jax.random.normal(jax.random.key(seed), (2, 24))
    network = {"slope": slope, "offset": offset, "output": jnp.zeros(24)}  # It starts as no change.
    mean = S.mean(axis=1, keepdims=True)
    without = forecast_error(network, S - mean, future - mean)

    optimizer = optax.adam(0.03)

    @jax.jit
    def step(network: Network, state: optax.OptState) -> tuple[Network, optax.OptState]:
        updates, state = optimizer.update(jax.grad(training_error)(network, S), state)
        return jax.tree.map(jnp.add, network, updates), state

    state = optimizer.init(network)
    for _ in range(steps):
        network, state = step(network, state)
    return {"without": float(without), "with": float(forecast_error(network, S, future))}


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    for name, error in compare().items():
        print(f"{name:<7} the encoder: one-step error {error:.3f}")
