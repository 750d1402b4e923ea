import gzip

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

from tests.read.samples import DAYS, NAMES, VALUES, check
from tvar_jax import InputError
from tvar_jax._read import read

h5py = pytest.importorskip("h5py")
CUBE = np.arange(2 * 3 * 5, dtype="uint16").reshape(2, 3, 5)


def test_npy_keeps_its_shape_and_type(tmp_path):
    np.save(tmp_path / "a.npy", CUBE)
    (tmp_path / "a.npy.gz").write_bytes(gzip.compress((tmp_path / "a.npy").read_bytes()))
    for name in ("a.npy", "a.npy.gz"):
        np.testing.assert_array_equal(read(tmp_path / name), CUBE, strict=True)


@pytest.mark.parametrize(
    ("dtype", "sentinel"), [("float32", -99.9), ("int16", -9999), ("uint8", 0)]
)
def test_sentinels_in_any_type(tmp_path, dtype, sentinel):
    np.save(tmp_path / "a.npy", np.array([[sentinel, 1], [2, 7]], dtype))
    expected = [[np.nan, 1], [2, np.nan]]
    np.testing.assert_array_equal(read(tmp_path / "a.npy", missing=[sentinel, 7]), expected)


def test_records_are_a_table(tmp_path):
    np.save(tmp_path / "a.npy", pd.DataFrame(VALUES, DAYS, NAMES).to_records())
    check(tmp_path / "a.npy")


def _save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def _save_mat73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            # Column-major bytes under reversed dimensions, as MATLAB writes them.
            array = np.atleast_2d(array)
            file[name] = array.ravel(order="F").reshape(array.shape[::-1])
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
        file["title"] = np.ones((9, 2), "uint16")
        file["title"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.fixture(
    params=[
        ("a.npz", lambda path, arrays: np.savez(path, **arrays)),
        ("a.mat", scipy.io.savemat),
        ("a.mat", _save_mat73),
        ("a.h5", _save_hdf5),
    ],
    ids=["npz", "mat5", "mat73", "hdf5"],
)
def save(request, tmp_path):
    name, saver = request.param

    def run(**arrays):
        saver(tmp_path / name, arrays)
        return tmp_path / name

    return run


def test_the_only_matrix_is_taken(save):
    np.testing.assert_array_equal(read(save(cube=CUBE, lat=np.arange(3.0), dt=0.1)), CUBE)


def test_several_matrices_ask_which(save):
    path = save(u=CUBE, v=CUBE + 1)
    with pytest.raises(InputError, match=r"'u', 'v'.*variable='u' \(--variable u\)"):
        read(path)
    np.testing.assert_array_equal(read(path, variable="v"), CUBE + 1)
    with pytest.raises(InputError, match="no variable 'w'"):
        read(path, variable="w")


def test_a_vector_of_times_points_out_and_labels_its_axis(save):
    path = save(x=VALUES, t=np.arange(40) / 2)
    with pytest.warns(UserWarning, match="--time t"):
        read(path)
    data = read(path, time="t")
    np.testing.assert_array_equal(data.sel(time=1.5), VALUES[3])


def test_matlab_structs_sparse_matrices_and_version_4(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"run": {"name": "first", "u": CUBE}})
    np.testing.assert_array_equal(read(tmp_path / "a.mat", variable="run.u"), CUBE)
    scipy.io.savemat(tmp_path / "a.mat", {"u": scipy.sparse.csc_array(VALUES)})
    np.testing.assert_array_equal(read(tmp_path / "a.mat"), VALUES)
    scipy.io.savemat(tmp_path / "a.mat", {"u": VALUES}, format="4")
    np.testing.assert_array_equal(read(tmp_path / "a.mat"), VALUES)


def test_hdf5_groups_fill_values_and_packing(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/u"] = CUBE
        file["run/u"].attrs.update({"_FillValue": 4, "scale_factor": 0.5, "add_offset": 1.0})
    expected = np.where(CUBE == 4, np.nan, CUBE / 2 + 1)
    np.testing.assert_array_equal(read(tmp_path / "a.h5", variable="/run/u"), expected)


def test_files_of_arrays_join_in_natural_order_along_time(tmp_path):
    for number, part in zip((2, 10, 11), np.array_split(VALUES, 3), strict=True):
        np.save(tmp_path / f"part{number}.npy", part)
    np.testing.assert_array_equal(read(tmp_path / "part*.npy", time_axis=0), VALUES)
    with pytest.raises(InputError, match="--time-axis"):
        read(tmp_path / "part*.npy")
    with pytest.warns(UserWarning, match="joined along their last axis"):
        assert read(tmp_path / "part1?.npy").shape == (13, 6)
