"""Fits, and series with known dynamics."""

import warnings

import numpy as np

import tvar_jax as tv


def told_fit(S, rank, dynamics, order=1, observed=None, **settings):
    """A fit with the given settings, however ill they suit. Times not `observed` are gaps."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "At order|.*standardize=True")
        S = S if observed is None else np.where(observed, S, np.nan)
        return tv.fit(S, rank, order, dynamics=dynamics, **settings)


def auto(S, **settings):
    return tv.fit(S, dynamics="auto", **settings)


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


def noisy(S, level, seed=0):
    return S + level * np.random.default_rng(seed).standard_normal(S.shape)


def springs():
    """Three masses in a row, fixed at one end: their motion (3, 500), and its periods."""
    stiffness, shapes = np.linalg.eigh(np.diag([2.0, 2, 1]) - np.eye(3, k=1) - np.eye(3, k=-1))
    frequencies = np.sqrt(stiffness) / 10
    S = shapes * [10, 2, 3] @ np.cos(np.outer(frequencies, np.arange(500)))
    return noisy(S, S.std() / 100), 2 * np.pi / frequencies


def two_waves():
    """Waves (2, 30, 300) of periods 30 and 7, whose envelopes overlap."""
    x, t = np.linspace(-1, 1, 30)[:, None], np.arange(300)
    slow = 2 / np.cosh(3 * x + 0.5) * np.cos(4 * x - 2 * np.pi * t / 30)
    return np.array([slow, np.cos(5 * x - 2 * np.pi * t / 7) / np.cosh(3 * x - 0.5)])
