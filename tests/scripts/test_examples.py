"""Small versions of the examples of differentiating through a fit."""

import jax.numpy as jnp
import numpy as np
import pytest

import tvar_jax as tv
from scripts import identify_springs, refine_huber, train_encoder, train_likelihood, tune_penalty
from scripts.comparison import recordings

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.slow
def test_the_gradient_finds_the_grids_best_penalty():
    S = jnp.asarray(tv.datasets.drift(seed=1, n_series=12, n_times=400).data)
    found = tune_penalty.compare(S, grid_size=11)
    start, gradient, grid = (found[name][1] for name in ("start", "gradient", "grid"))
    assert gradient - grid < 0.01 * (start - grid)


@pytest.mark.slow
def test_the_trained_encoder_forecasts_better():
    errors = train_encoder.compare(T=450, steps=150, seed=1)
    assert errors["with"] < 0.6 * errors["without"]


def test_the_encoder_trained_through_the_likelihood_suits_other_recordings(data_folder):
    counts = recordings.metro()[:16]
    assert (counts[:, : train_likelihood.FITTED] == 0).any()
    found = train_likelihood.compare(counts, steps=5)
    assert 0.1 < found.power < 0.7
    assert found.after > found.before + 0.15


@pytest.mark.slow
def test_descent_through_the_oscillations_finds_the_springs_constants():
    S = identify_springs.record(seed=2)
    misses = np.abs(identify_springs.identify(S, steps=3) / identify_springs.TRUE - 1)
    assert (misses < [0.01, 0.1]).all()
    noise, measured = 0.02 * np.random.default_rng(0).normal(size=S.shape), jnp.zeros((2, 3))
    logs, direction = np.log(identify_springs.TRUE), np.array([0.6, 0.8])
    up, here, down = (
        identify_springs.loss_and_gradient(jnp.asarray(logs + h * direction), noise, measured)
        for h in (1e-6, 0, -1e-6)
    )
    np.testing.assert_allclose(here[1] @ direction, (up[0] - down[0]) / 2e-6, rtol=1e-5)


@pytest.mark.slow
def test_the_huber_loss_brings_the_modes_back():
    angles = refine_huber.compare(N=60, T=200, steps=600, seed=1)
    assert angles["Huber"] < 0.2 * angles["least squares"]
