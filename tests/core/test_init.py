import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.core import oracle
from tvar_jax import core

pytestmark = pytest.mark.usefixtures("x64")


def _noise(N=60, T=150):
    return np.random.default_rng(0).standard_normal((N, T))


@pytest.mark.parametrize(
    ("S", "rank", "order", "tolerance"),
    [
        (oracle.seasonal(60, 150), 3, 2, 1e-10),
        (_noise(), 3, 2, 1e-10),
        (1e8 + _noise(), 3, 2, 1e-5),
        (1e-20 * _noise(), 3, 2, 1e-10),
        (_noise(7, 6), 5, 1, 1e-10),
    ],
    ids=["seasonal", "flat spectrum", "huge mean", "tiny unit", "full rank"],
)
def test_the_start_is_the_leading_singular_vectors(S, rank, order, tolerance):
    W, _, V, X = core.init(S, rank, order)
    Y, Z = oracle.pairs(S, order)
    assert oracle.column_error(W, np.linalg.svd(Y)[0][:, :rank]) < tolerance
    assert oracle.column_error(V, np.linalg.svd(Z)[0][:, :rank]) < tolerance
    assert oracle.column_error(X, np.linalg.svd(S)[2][:rank, order:].T) < tolerance


def test_modes_beyond_the_datas_rank_are_zero():
    S = np.outer(np.arange(1, 61), 2 + np.sin(np.arange(150)))
    W = core.init(S, 3, 2).W
    assert_allclose(W.T @ W, np.diag([1.0, 0, 0]), atol=1e-12)


@pytest.mark.parametrize(("rank", "order"), [(0, 1), (8, 1), (5, 2), (1, 0), (1, 6)])
def test_an_impossible_rank_or_order_is_refused(rank, order):
    with pytest.raises(ValueError, match=r"\(7, 6\)"):
        core.init(_noise(7, 6), rank, order)
