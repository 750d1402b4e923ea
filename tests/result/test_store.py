import pickle
from pathlib import Path

import jax
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import tvar_jax as tv
from tests.fit.samples import RANK, field, matrix, with_gaps
from tvar_jax._result.store import FORMAT_VERSION

SAVED = Path(__file__).with_name("saved")


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "fit.npz"
    tv.fit(matrix(), RANK).save(path)
    return path


@pytest.mark.parametrize("dynamics", ["free", "smooth", "switching", "auto"])
@pytest.mark.usefixtures("shared_estimates")
def test_a_loaded_fit_does_all_that_a_fresh_one_does(dynamics, tmp_path):
    data = field()
    data[:] = with_gaps(data.values)
    data[9] = np.nan
    fresh = tv.fit(data, RANK, dynamics=dynamics, standardize=True, weights="coslat")
    fresh.save(tmp_path / "any name")
    loaded = tv.load(tmp_path / "any name")
    assert (repr(loaded), loaded.dynamics) == (repr(fresh), fresh.dynamics)

    def results(fit):
        found = [fit.spatial_modes, fit.temporal_modes, fit.amplitudes, fit.fitted()]
        found += [fit.impute(data), fit.transform(data)]
        if dynamics != "free":
            found += [
                *fit.forecast_interval(3),
                fit.spectrum().period,
                fit.oscillations().patterns,
                fit.one_step(fit.forecast(2)),
            ]
        return found

    for found, expected in zip(results(loaded), results(fresh), strict=True):
        xr.testing.assert_allclose(found, expected, rtol=1e-12)
        assert (found.name, found.attrs) == (expected.name, expected.attrs)
    for found, expected in zip(*map(jax.tree.leaves, (loaded._state, fresh._state)), strict=True):
        assert_array_equal(found, expected)


@pytest.mark.parametrize("kind", ["free", "smooth", "switching"])
@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_fits_of_every_format_version_still_open(version, kind):
    fit = tv.load(SAVED / f"v{version}_{kind}.npz")
    with np.load(SAVED / f"v{version}_{kind}_results.npz") as expected:
        assert_allclose(fit.fitted(), expected["fitted"], rtol=1e-9)
        assert_allclose(fit.spatial_modes, expected["spatial_modes"])
        assert_allclose(fit.loss, expected["loss"])
        assert_allclose(fit.transform(expected["data"]), fit.temporal_modes, atol=1e-6)
        if kind != "free":
            assert_allclose(fit.forecast_interval(2), expected["interval"], rtol=1e-6)
            assert_allclose(fit.spectrum().eigenvalues, expected["eigenvalues"], atol=1e-9)
            assert ("held-out" in repr(fit)) == (version > 1)
            future = fit.forecast(1)
            times = future.indexes["time"] if kind == "smooth" else future.index
            assert str(times[0].date()) == "2004-01-01"


def test_the_file_is_plain_arrays_and_far_smaller_than_the_data(tmp_path):
    S = np.tile(matrix(), (20, 1))
    tv.fit(S, RANK).save(tmp_path / "fit.npz")
    with np.load(tmp_path / "fit.npz", allow_pickle=False) as stored:
        assert stored["format_version"] == FORMAT_VERSION
        assert sum(array.nbytes for array in stored.values()) < S.nbytes / 4


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.99])
def test_a_truncated_file_is_named_so(path, share):
    content = path.read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    with pytest.raises(tv.InputError, match="truncated or damaged"):
        tv.load(path)


class _Tripwire:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_foreign_newer_and_pickled_files_are_refused(path, tmp_path):
    arrays, wire = dict(np.load(path)), _Tripwire(tmp_path / "unpickled")
    cases = {
        "is not a saved fit": {"data": matrix()},
        "Upgrade tvar_jax": arrays | {"format_version": FORMAT_VERSION + 1},
        "damaged.*pickle": arrays | {"params.W": np.array([wire])},
        "damaged.*shape": arrays | {"params.W": np.zeros((2, 2))},
        "damaged.*G": {name: array for name, array in arrays.items() if name != "params.G"},
    }
    for message, content in cases.items():
        np.savez(path, **content)
        with pytest.raises(tv.InputError, match=message):
            tv.load(path)
    path.write_bytes(pickle.dumps(wire))
    with pytest.raises(tv.InputError, match="is not a saved fit"):
        tv.load(path)
    with pytest.raises(tv.InputError, match="No such file"):
        tv.load(tmp_path / "absent.npz")
    assert not wire.path.exists()


def test_an_interrupted_save_leaves_the_earlier_file_whole(path, monkeypatch):
    before = path.read_bytes()

    def interrupted(file, **arrays):
        file.write(b"half")
        raise KeyboardInterrupt

    monkeypatch.setattr(np, "savez", interrupted)
    with pytest.raises(KeyboardInterrupt):
        tv.fit(matrix(1), RANK).save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]
