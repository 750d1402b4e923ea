"""The parts from which a pole is refined, each against dense algebra or finite differences."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.core import systems
from tvar_jax import core
from tvar_jax.core import _band, _glide, _peak
from tvar_jax.core._fourier import Fourier
from tvar_jax.core._poles import nearest

pytestmark = pytest.mark.usefixtures("x64")


@jax.jit
def _transforms(rows, n):
    fourier = Fourier.of(n, rows.shape[1], rows.dtype)
    return fourier.half(rows), fourier.backward(fourier.forward(rows))


@pytest.mark.parametrize("n", [2, 37, 3000])
def test_the_transform_is_that_of_the_first_times(n):
    rows = np.random.default_rng(0).normal(size=(2, 3000))
    half, again = map(np.asarray, _transforms(rows, np.int32(n)))
    assert_allclose(half[:, : n // 2 + 1], np.fft.rfft(rows[:, :n], norm="ortho"), atol=1e-11)
    assert_allclose(again, rows * (np.arange(3000) < n), atol=1e-11)


def test_the_nearest_pole_and_its_rate_are_those_of_the_companion_matrix():
    rng = np.random.default_rng(0)
    B, bank, change = (
        0.3 * rng.normal(size=(3, 7)),
        rng.normal(size=(4, 2)),
        rng.normal(size=(3, 7)),
    )

    def poles(B):
        lags = np.einsum("rmq,jm->rjq", B[:, 1:].reshape(3, 2, 3), bank).reshape(3, -1)
        return np.linalg.eigvals(np.vstack([lags, np.eye(9, 12)]))

    pole = max(poles(B), key=np.imag)
    value, find = 1.02 * pole, jax.jit(nearest)
    for _ in range(4):
        found = find(B, bank, np.log(value), np.ones(3, complex))
        value += complex(found.shift)
    assert value == pytest.approx(pole, abs=1e-9)
    moved = max(poles(B + 1e-7 * change), key=np.imag)
    assert found.left @ change @ found.state == pytest.approx((moved - pole) / 1e-7, rel=1e-4)


def test_where_two_poles_meet_the_rate_is_damped():
    B, bank = np.array([[0, 0.9, 1], [0, 0, 0.9]]), np.ones((1, 1))
    found = jax.jit(nearest)(B, bank, np.log(0.9 + 0j), np.ones(2, complex))
    assert 10 < np.abs(np.outer(found.left, found.state)).max() < 1e3


@pytest.mark.parametrize(("forced", "joins"), [(0.0, 0.0), (1.0, 0.0), (1.0, 0.1)])
def test_the_slope_of_a_peaks_likelihood_is_its_derivative(forced, joins):
    rng, s, n = np.random.default_rng(0), -0.02 + 0.7j, np.float64(600)
    Y, U = rng.normal(size=(2, 301, 2)) @ [1, 1j]
    edges = _edges(n)
    band = _gathered(Y, U, rng.uniform(size=301), edges, s, np.ones(2), n, joins)
    theta = np.array([-0.03, 0.71, 0.2, -0.5, 0.3, -2, -0.4])
    slope = _point(theta, band, forced).slope
    up, down = (
        np.array([_point(theta + step, band, forced).cost for step in h * np.eye(7)])
        for h in (1e-6, -1e-6)
    )
    assert_allclose(slope, (up - down) / 2e-6, rtol=1e-3, atol=1e-3)


_gathered = jax.jit(_band.gathered)


@jax.jit
def _point(theta, band, forced):
    return _peak._point(theta, band, _peak._real_gram(band), forced)


@jax.jit
def _edges(n):
    return _band.edges_of(0.7 + 0 * n, 0.1 + 0 * n, Fourier.of(n, 600, n.dtype))


def test_the_phase_is_the_integral_of_the_frequency():
    knots, n = np.random.default_rng(0).normal(size=_glide.KNOTS), np.float64(321)
    times = np.linspace(0, 320, 3201)
    frequency = np.interp(times, np.linspace(0, 320, _glide.KNOTS), knots)
    phase = np.asarray(jax.jit(_glide.phase)(knots, times, n))
    assert_allclose(np.diff(phase), 0.05 * (frequency[1:] + frequency[:-1]), atol=1e-12)


def test_a_batch_of_models_gives_each_ones_oscillations():
    steady = systems.rotating(0, seed=1)
    models = [systems.fit(S) for S in (steady, np.ones_like(steady), np.nan * steady)]
    batch = jax.tree.map(lambda *parts: np.stack(parts), *models)
    found = jax.vmap(lambda model: core.oscillations(model, 2, 100))(batch)
    assert found.period[0, 0] == pytest.approx(2 * np.pi / 0.8, rel=0.05)
    assert found.growth[0, 0] == pytest.approx(np.log(0.95), abs=0.04)
    for values in found:
        assert not np.any(values[0, ..., 1])
        assert not np.any(values[1])
        assert np.isnan(values[2]).all()
    with pytest.raises(ValueError, match=r"jax\.vmap"):
        core.oscillations(batch, 2)
    with pytest.raises(ValueError, match="whole number"):
        core.oscillations(models[0], 2, 1.5)


@pytest.mark.slow
def test_the_gradient_of_an_oscillation_matches_central_differences():
    model = jax.tree.map(np.asarray, systems.fit(systems.rotating(0, seed=1)))

    @jax.jit
    @jax.value_and_grad
    def probe(values):
        found = core.oscillations(
            model._replace(amplitudes=model.amplitudes._replace(values=values)), 1
        )
        return (found.period + 10 * found.growth + found.share).sum()

    values = model.amplitudes.values
    direction = np.random.default_rng(0).normal(size=values.shape)
    up, here, down = (probe(values + h * direction) for h in (1e-6, 0, -1e-6))
    assert here[0] > 5
    assert_allclose(np.vdot(here[1], direction), (up[0] - down[0]) / 2e-6, rtol=1e-5)
