"""Refine a fit with a Huber loss, on data with gross outliers."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from tvar_jax import core

RANK = 3


def simulate(N: int, T: int, seed: int = 0) -> tuple[Array, Array]:
    """A mean and two waves with a little noise (N, T), and the same with 3% of gross errors."""
    rng, t = np.random.default_rng(seed), np.arange(T)
    courses = np.stack([10 + np.sin(t / 40), 2 * np.sin(t / 4), np.cos(t / 9)])
    patterns = np.column_stack([1 + rng.random(N), rng.standard_normal((N, 2))])
    clean = patterns @ courses + 0.1 * rng.standard_normal((N, T))
    errors = rng.normal(0, 20, (N, T)) * (rng.random((N, T)) < 0.03)
    return jnp.asarray(clean), jnp.asarray(clean + errors)


def huber(params: core.Params, S: Array) -> Array:
    """Squared error for residuals under 0.2, and absolute error beyond."""
    return optax.huber_loss(core.predict(params, S), S[:, 1:], delta=0.2).sum()


def degrees_apart(A: Array, B: Array) -> float:
    """The largest angle between the spans of two sets of spatial modes (N, R)."""
    cosines = np.linalg.svd(np.linalg.qr(A)[0].T @ np.linalg.qr(B)[0], compute_uv=False)
    return float(np.degrees(np.arccos(min(cosines.min(), 1))))


def compare(N: int = 100, T: int = 400, steps: int = 2000, seed: int = 0) -> dict[str, float]:
    """How far each loss leaves the spatial modes from those of the clean data."""
    clean, dirty = simulate(N, T, seed)
    truth, squares = (core.solve(core.init(S, RANK), S)[0] for S in (clean, dirty))
    robust, _ = core.refine(squares, dirty, optax.lbfgs(), steps, loss=huber)
    return {
        "least squares": degrees_apart(squares.W, truth.W),
        "Huber": degrees_apart(robust.W, truth.W),
    }


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    for name, angle in compare().items():
        print(f"{name:<13} {angle:5.2f} degrees from the clean data's modes")
