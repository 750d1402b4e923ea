"""Fits with the settings chosen as usual but no sweeps, which would compile for every shape."""

import numpy as np

from tvar_jax import _dynamics


def quick_fit(S, rank, dynamics, order=1, observed=None):
    """The params, the settings chosen, and the tracker."""
    shared = {"n_series": len(S), "observed": observed}
    params, _, chosen = _dynamics.estimate(
        S, rank, order, dynamics, run=lambda params, *_: (params, np.zeros(1)), **shared
    )
    return params, chosen, _dynamics.track(params, S, chosen, **shared)


def simulate(lags, forcing, noise=0.3, n_series=30, seed=0):
    """x_t = Σ lags[j] x_{t-1-j} + forcing[t], seen through a basis with noise, (T,) or a number."""
    random = np.random.default_rng(seed)
    states = np.array(forcing, float)
    for t in range(len(lags), len(states)):
        states[t] += sum(B @ states[t - 1 - j] for j, B in enumerate(lags))
    basis = np.linalg.qr(random.standard_normal((n_series, states.shape[1])))[0]
    return basis @ states.T + noise * random.standard_normal((n_series, len(states)))


def rotation(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def wave(phase, n_series=6):
    """A travelling wave (n_series, T) of rank 2."""
    return np.cos(phase + np.arange(n_series)[:, None])
