"""Data from known systems, and fits that the tests of the model share, since compiling is slow."""

import functools

import jax
import numpy as np

from tvar_jax import core

N, T, RANK, ORDER = 4, 200, 2, 3


def rotating(swing=0.7, seed=0, times=T, series=N):
    """A noisy rotation in one plane, whose angle swings that far."""
    rng = np.random.default_rng(seed)
    W = np.linalg.qr(np.random.default_rng(9).normal(size=(series, 2)))[0]
    z, shocks = np.zeros(times, complex), rng.normal(size=(times, 2)) @ [1, 1j]
    for t in range(1, times):
        z[t] = 0.95 * np.exp(1j * (0.8 + swing * np.sin(t / 35))) * z[t - 1] + shocks[t]
    noise = 0.2 * rng.normal(size=(times, series)).T
    return W @ np.stack([z.real, z.imag]) + noise + np.arange(series)[:, None]


def fit(S, starts=()):
    """One program for data of one shape and dtype, with or without trials."""
    first = np.isin(np.arange(S.shape[-1]), starts)
    return core.estimate(S, RANK, ORDER, starts=first)


@functools.cache
def drifting():
    """The data, and its model in NumPy's arrays of float64."""
    with jax.enable_x64(True):
        return rotating(), jax.tree.map(np.asarray, fit(rotating()))


def states(model, values):
    """u_t (k − d + 1, P) after each d of the ``values`` (N, k), in the model's units."""
    A, d = model.W.T @ values, len(model.bank)
    pasts = (A[:, t - d : t][:, ::-1] for t in range(d, A.shape[1] + 1))
    return np.array([[1, *(past @ model.bank).T.ravel()] for past in pasts])


def remainders(model, values):
    """The predicted remainder (N, k − d + 1) after each d of the ``values`` (N, k)."""
    rest, d = values - model.W @ model.W.T @ values, len(model.bank)
    pasts = (rest[:, t - d : t][:, ::-1] for t in range(d, rest.shape[1] + 1))
    return np.array([past @ model.remainder for past in pasts]).T


def rest_covariance(W, own):
    """That of N(0, diag own), given that it is orthogonal to W."""
    D = np.diag(own)
    return D - D @ W @ np.linalg.solve(W.T @ D @ W, W.T @ D)


def walk_covariance(q, k):
    """That of n points of a walk in k dimensions from N(0, I), with step variances q (n,)."""
    total = 1 + np.append(0, np.cumsum(q[:-1]))
    return np.kron(np.minimum.outer(total, total), np.eye(k))
