import pytest
from numpy.testing import assert_allclose

import tvar_jax as tv
from scripts.benchmarks import numpy_versions
from scripts.benchmarks.measure import Row
from tests.core.oracle import column_error, seasonal


@pytest.mark.parametrize("version", [numpy_versions.vectorised, numpy_versions.literal])
def test_the_numpy_baselines_compute_the_same_fit(version):
    S = seasonal()
    W, _, V, X, losses = version(S, 3, sweeps=5)
    fit = tv.fit(S, 3, sweeps=5)
    assert_allclose(fit.loss, losses, rtol=1e-7)
    for found, expected in [(fit.params.W, W), (fit.params.V, V), (fit.params.X, X)]:
        assert column_error(found, expected) < 1e-6


def test_a_missed_target_is_shown_as_missed():
    assert "**no**" in Row("ratio", 5.01, "×", at_most=5).markdown()
    assert "**no**" in Row("ratio", 1.99, "×", at_least=2).markdown()
    assert "yes" in Row("ratio", 2.0, "×", at_least=2).markdown()
