"""Small series, each (N, T)."""

import numpy as np

from tests.dynamics.fits import rotation, simulate


def walks(seed, times=200, n_series=10):
    return 100 + np.cumsum(np.random.default_rng(seed).standard_normal((n_series, times)), axis=1)


def driven(seed, times=200):
    """An oscillator of period 20 that noise drives, seen by ten sensors."""
    forcing = 2 * np.random.default_rng(seed).standard_normal((times, 2))
    return simulate([0.95 * rotation(np.pi / 10)], forcing, n_series=10, seed=seed)


def counts(seed, times=200):
    """Ten counts with a period of 25, which fall to zero in each trough."""
    phases = 2 * np.pi * np.arange(times) / 25 + np.arange(10)[:, None]
    return np.random.default_rng(seed).poisson(3 * np.exp(1.5 * np.cos(phases))).astype(float)
