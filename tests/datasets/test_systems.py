"""The simulated systems obey the operators that they report."""

import numpy as np
import pytest

import tvar_jax as tv
from tvar_jax import core, datasets


def _surprises(system):
    S = system.data
    return np.array([S[:, t + 1] - system.operator(t) @ S[:, t] for t in range(S.shape[1] - 1)])


@pytest.mark.parametrize("make", [datasets.regimes, datasets.drift, datasets.constant])
def test_a_driven_system_leaves_unit_white_noise(make):
    system = make(0, n_series=6, noise=0.0)
    np.testing.assert_allclose(np.cov((_surprises(system) @ system.basis).T), np.eye(4), atol=0.15)


@pytest.mark.parametrize("make", [datasets.tvart_smooth, datasets.tvart_switching])
def test_a_turning_system_is_exact_but_for_its_switch(make):
    system = make(0, n_series=25, noise=0.0)
    inexact = 1 + np.flatnonzero(np.abs(_surprises(system)).max(axis=1) > 1e-10)
    assert tuple(inexact) == system.change_points
    np.testing.assert_allclose(np.linalg.norm(system.data, axis=0), 5)


def test_change_points_are_the_first_columns_of_new_operators():
    system = datasets.regimes(0)
    changed = 2 + np.flatnonzero(np.diff(system.operators, axis=0).any(axis=(1, 2)))
    assert tuple(changed) == system.change_points == (310, 640, 905)


def test_the_error_is_the_spectral_norm_of_the_dense_difference():
    system, random = datasets.drift(0, n_series=9, n_times=10), np.random.default_rng(0)
    W, G, V, X = (random.standard_normal(shape) for shape in [(9, 2), (2, 6), (9, 2), (9, 3)])
    dense = [W @ G @ np.kron(x[:, None], V.T) - system.operator(t) for t, x in enumerate(X)]
    found = system.error(core.Params(W, G, V, X))
    np.testing.assert_allclose(found, np.linalg.norm(dense, 2, axis=(1, 2)))
    with pytest.raises(tv.InputError, match="order=1"):
        system.error(core.Params(W, G, V, X[1:]))
