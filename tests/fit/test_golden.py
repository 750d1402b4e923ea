"""Against the factors that the authors' program gives."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tvar_jax as tv
from tests.core.oracle import column_error
from tvar_jax._fit import costs

CASES = [
    ("taxi_pickup_r5_d1", "nyc-taxi/pickup.csv", 9.4081113604e09),
    ("hadisst_r6_d1", "sst/HadISST_sst_5x5.nc", 8.9853959591e03),
    ("hadisst_r4_d3", "sst/HadISST_sst_5x5.nc", 1.4392194542e04),
    ("ersst_r6_d2", "sst/sst.mnmean.nc", 1.2820780330e05),
]


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("route", ["direct", "compressed"])
@pytest.mark.parametrize(("name", "file", "loss"), CASES, ids=[case[0] for case in CASES])
def test_the_factors_are_the_authors(
    name, file, loss, route, dtype, data_folder, golden_folder, monkeypatch
):
    monkeypatch.setattr(costs, "compression_pays", lambda *_: route == "compressed")
    golden = np.load(golden_folder / f"{name}.npz")
    data = tv.read(data_folder / file)
    with warnings.catch_warnings(action="error"):
        fit = tv.fit(data, int(golden["rank"]), int(golden["order"]), dtype=dtype)
    limits = {"W": 1e-6, "V": 1e-6, "X": 1e-6} if dtype == "float64" else {"W": 1e-3, "X": 2e-2}
    for factor, limit in limits.items():
        assert getattr(fit.params, factor).dtype == dtype
        assert column_error(getattr(fit.params, factor), golden[factor]) < limit
    assert_allclose(fit.loss[-1], loss, rtol=1e-9 if dtype == "float64" else 1e-4)
