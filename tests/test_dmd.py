import jax
import numpy as np
import pandas as pd
import pydmd
import pytest
import xarray as xr

from tvar_jax import InputError
from tvar_jax._dmd import dmd

EIGENVALUES = np.array([1, 0.99 * np.exp(2j * np.pi / 12), 0.95 * np.exp(2j * np.pi / 5)])


def linear_system(n_series, sizes=(9, 3, 1), noise=0.0):
    rng = np.random.default_rng(0)
    modes = rng.normal(size=(n_series, 3)) + 1j * rng.normal(size=(n_series, 3))
    S = (modes * sizes @ EIGENVALUES[:, None] ** np.arange(40)).real
    return S + noise * rng.normal(size=S.shape)


@pytest.mark.filterwarnings("ignore:Input data condition number")
@pytest.mark.parametrize(
    ("n_series", "sizes", "noise"),
    [(300, (9, 3, 1), 0.3), (12, (9, 3, 1), 0.3), (300, (1e6, 3, 1), 0.3)],
    ids=["tall", "wide", "ill-conditioned"],
)
def test_eigenvalues_and_reconstruction_equal_pydmds(n_series, sizes, noise):
    S = linear_system(n_series, sizes, noise)
    ours, peer = dmd(S, 5), pydmd.DMD(svd_rank=5, exact=True).fit(S)
    np.testing.assert_allclose(np.sort(ours.eigenvalues), np.sort(peer.eigs), rtol=0, atol=1e-8)
    np.testing.assert_allclose(ours.fitted(), peer.reconstructed_data.real, atol=1e-8 * S.max())
    assert not jax.config.jax_enable_x64


@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
def test_a_linear_system_is_recovered_with_its_largest_mode_first(unit):
    S = unit * linear_system(300)
    result = dmd(S, 5)
    one, slow, fast = EIGENVALUES
    np.testing.assert_allclose(result.eigenvalues, [one, slow, slow.conj(), fast, fast.conj()])
    np.testing.assert_allclose((result.modes @ result.dynamics.T).real, S, atol=1e-8 * unit)


def test_periods_and_growth_are_in_the_unit_of_the_index():
    table = pd.DataFrame(linear_system(12).T, pd.date_range("2020", periods=40, freq="15min"))
    result = dmd(table, 5)
    np.testing.assert_allclose(result.period, [np.inf, 180, 180, 75, 75])
    assert result.growth[1] == pytest.approx(np.log(0.99) / 15)
    pd.testing.assert_frame_equal(result.fitted(), table, check_freq=False, atol=1e-8)


def test_land_is_left_out_and_put_back():
    values = np.vstack([np.full((20, 40), np.nan), linear_system(300)]).T.reshape(40, 16, 20)
    field = xr.DataArray(values, {"time": range(40), "lat": range(16), "lon": range(20)})
    result = dmd(field, 5)
    assert result.modes.dims == ("lat", "lon", "mode")
    assert result.modes[0].isnull().all()
    xr.testing.assert_allclose(result.fitted(), field, atol=1e-8)


@pytest.mark.parametrize(
    ("entry", "rank", "message"),
    [
        (np.nan, 3, "impute"),
        (np.inf, 3, "infinite"),
        (None, 13, "from 1 to .* 12, not 13"),
        (None, 2.5, "whole number"),
        (None, 7, "has rank 5"),
    ],
)
def test_bad_input_is_named(entry, rank, message):
    S = linear_system(12)
    if entry is not None:
        S[2, 3] = entry
    with pytest.raises(InputError, match=message):
        dmd(S, rank)
