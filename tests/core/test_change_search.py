"""The evidence of a stretch and the sum over divisions against plain sums, and transformed."""

import functools
import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from scipy.stats import multivariate_t

from tests.core import systems
from tvar_jax import core
from tvar_jax._regimes import RegimeRecord
from tvar_jax.core import _divisions, _stretch_evidence
from tvar_jax.core._knots import Knots

pytestmark = pytest.mark.usefixtures("x64")

T = systems.T
STEP = systems.rotating(0) + 30 * (np.arange(T) >= 120)


@pytest.mark.parametrize("number", [0, 1, 2, 5], ids=["none", "one lag", "loose", "long"])
def test_the_evidence_is_the_product_of_students_predictions(number):
    Y = np.random.default_rng(0).standard_normal((200, 4)).cumsum(axis=0) % 3
    record = RegimeRecord(Y, np.ones(len(Y), bool)).search().record
    memory, K = record.memories[number], 4
    memory = memory._replace(least=0 * memory.least, rounding=0 * memory.rounding, price=0)
    record = record._replace(memories=(memory,), heat=1.0)

    def predicted(rows):
        """Conjugate updates, a time at a time. The level's prior is centred on the rows' mean."""
        X, E = rows[:, :-K], rows[:, -K:]
        precision, scatter = np.diag([*memory.free, *memory.prior]), record.noise * np.eye(K)
        B, total = np.zeros((X.shape[1], K)), 0
        for n, (x, e) in enumerate(zip(X, E, strict=True)):
            dof, widening = record.noise + n - K + 1, 1 + x @ np.linalg.solve(precision, x)
            total += multivariate_t.logpdf(e, x @ B, scatter * widening / dof, dof)
            error, precision = e - x @ B, precision + np.outer(x, x)
            B = B + np.outer(np.linalg.solve(precision, x), error)
            scatter = scatter + np.outer(error, error) / widening
        return -2 * total - len(rows) * K * np.log(np.pi)

    rows = memory.rows[40:110] / memory.rows[40:110, :1]  # with weights of one
    rows[:, 1:] -= rows[:, 1:].mean(axis=0)
    stretch = _stretch_evidence.Stretch(np.float64(len(rows)), (rows.T @ rows,))
    assert _stretch_evidence._each(record, stretch)[0][0] == pytest.approx(predicted(rows), 1e-9)


def test_the_recursion_gives_the_sum_and_the_best_of_all_divisions():
    random, n, price = np.random.default_rng(0), 9, 3.0
    evidence = np.triu(2 * random.standard_normal((n + 1, n + 1)), 1)
    knots = Knots(None, None, random.random(n + 1), None, n)
    starts = np.tile(np.arange(n, dtype=np.int32), (n, 1))
    inside = np.where(starts < np.arange(1, n + 1)[:, None], evidence[:n, 1:].T, -1e12)

    divisions = np.array(list(itertools.product([0, 1], repeat=n - 1)))
    edges = [np.flatnonzero([1, *cuts, 1]) for cuts in divisions]
    logs = np.array([evidence[each[:-1], each[1:]].sum() for each in edges])
    logs += divisions @ (knots.odds[1:n] - price / 2)

    table = _divisions.Table(jax.numpy.asarray(starts), inside)
    scores = _divisions._scores(table, _divisions._openings(knots, price), jax.nn.logsumexp)
    found = _divisions._flows(table, jax.nn.softmax(scores, axis=1), n).probability
    assert_allclose(found[1:n], np.exp(logs - logsumexp(logs)) @ divisions, 1e-9)
    best = _divisions.best(table._replace(evidence=inside[..., None]), knots, price, 0)
    assert_allclose(best.probability[1:n], divisions[logs.argmax()])


@functools.cache
def _chances():
    model = jax.tree.map(np.asarray, systems.fit(STEP))
    return model, np.asarray(core.change_probability(model, STEP))


def test_the_probability_is_at_the_change_and_is_that_of_the_hosts_padded_search():
    model, chances = _chances()
    assert chances[120] > 0.99
    assert chances.sum() < 1.2
    host = RegimeRecord(model.amplitudes.values, np.ones(T, bool)).probability(False)
    assert_allclose(chances, host, atol=1e-6)
    assert np.isnan(core.change_probability(model, np.where(STEP > 9, np.nan, STEP))).all()
    assert not np.any(core.change_probability(model, np.ones_like(STEP)))


@pytest.mark.slow
def test_the_probability_has_the_gradient_of_finite_differences_in_a_batch():
    model, random = _chances()[0], np.random.default_rng(0)
    S = systems.rotating(0) + 1.5 * (np.arange(T) >= 120)
    way, weights = random.standard_normal(S.shape), np.linspace(0, 1, T)

    def weighted(S):
        return core.change_probability(model, S) @ weights

    batch = np.stack([S, S + 1e-6 * way, S - 1e-6 * way, np.ones_like(S)])
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(weighted)))(batch)
    assert np.isfinite(gradients).all()
    assert float(values[0]) == pytest.approx(float(weighted(S)))
    slope = float(values[1] - values[2]) / 2e-6
    assert abs(slope) > 1e-3
    assert float(np.sum(gradients[0] * way)) == pytest.approx(slope, rel=1e-3)


@pytest.mark.slow
def test_the_cores_switching_operator_steps_at_the_change_alone_in_float32():
    with jax.enable_x64(False):
        model = core.estimate(STEP.astype(np.float32), 2, dynamics=core.Switching())
        assert core.change_probability(model, STEP.astype(np.float32))[120] > 0.99
    assert list(2 + np.flatnonzero(np.abs(np.diff(model.X, axis=0)).max(axis=1) > 1e-5)) == [120]
