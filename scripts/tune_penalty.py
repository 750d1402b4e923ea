"""Tune the smoothness penalty by the gradient of a held-out forecast error, and by a grid."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

import tvar_jax as tv
from tvar_jax import core

RANK, TIME_RANK = 4, 2


def compare(S: Array, steps: int = 25, grid_size: int = 41) -> dict[str, tuple[float, float]]:
    """The penalty, and its error, that each way of searching finds on S (N, T)."""
    held_out = np.arange(S.shape[1]) % 7 == 3
    start = core.init(S, RANK, time_rank=TIME_RANK)

    def error(log_penalty: Array) -> Array:
        """The mean squared error one step ahead, at times that the dynamics did not learn from."""
        dynamics = core.Smooth(penalty=jnp.exp(log_penalty), ridge=1e-3)
        params, _ = core.solve(start, S, sweeps=15, dynamics=dynamics, observed=~held_out)
        return jnp.mean((core.predict(params, S) - S[:, 1:])[:, held_out[1:]] ** 2)

    grid = jnp.log(jnp.geomspace(1, 1e5, grid_size))
    errors = jax.jit(jax.vmap(error))(grid)

    # Rprop uses only the gradient's sign, and halves its step each time that it overshoots.
    optimizer, slope = optax.rprop(learning_rate=1.0), jax.jit(jax.value_and_grad(error))
    log_penalty, visited = grid[0], []
    state = optimizer.init(log_penalty)
    for _ in range(steps):
        value, gradient = slope(log_penalty)
        visited.append((float(jnp.exp(log_penalty)), float(value)))
        update, state = optimizer.update(gradient, state)
        log_penalty = log_penalty + update
    return {
        "start": visited[0],
        "gradient": min(visited, key=lambda pair: pair[1]),
        "grid": (float(jnp.exp(grid[errors.argmin()])), float(errors.min())),
    }


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    for name, (penalty, error) in compare(jnp.asarray(tv.datasets.drift().data)).items():
        print(f"{name:<9} penalty {penalty:8.1f}   held-out error {error:.7f}")
