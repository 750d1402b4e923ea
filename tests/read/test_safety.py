import gzip
import json
import os
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr

from tests.read.samples import DAYS, NAMES, VALUES, check, lines, write
from tvar_jax import InputError
from tvar_jax._read import read

h5py = pytest.importorskip("h5py")
TABLE = pd.DataFrame(VALUES, DAYS, NAMES)
FIELD = xr.DataArray(VALUES, {"time": DAYS, "x": range(3)}, name="u")


class Tripwire:
    """Makes a folder if it is ever unpickled."""

    def __init__(self, folder):
        self.folder = str(folder)

    def __reduce__(self):
        return os.mkdir, (self.folder,)


@pytest.fixture
def tripwire(tmp_path):
    yield Tripwire(tmp_path / "unpickled")
    assert not (tmp_path / "unpickled").exists()


def test_pickles_and_object_arrays_are_refused(tmp_path, tripwire):
    objects = np.full((2, 2), tripwire, object)
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", x=objects)
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(tripwire))
    for name in ("a.npy", "a.npz", "a.pkl"):
        with pytest.raises(InputError, match="pickl"):
            read(tmp_path / name)


def test_objects_beside_the_data_do_not_matter(tmp_path, tripwire):
    np.savez(tmp_path / "a.npz", x=VALUES, meta=np.full((2, 2), tripwire, object))
    np.testing.assert_array_equal(read(tmp_path / "a.npz"), VALUES)


def test_a_zarr_codec_cannot_unpickle(tmp_path, tripwire):
    pytest.importorskip("zarr")
    metadata = {"zarr_format": 2, "shape": [2, 2], "chunks": [2, 2], "dtype": "<f8", "order": "C"}
    metadata |= {"compressor": {"id": "pickle"}, "filters": None, "fill_value": 0}
    (tmp_path / ".zarray").write_text(json.dumps(metadata))
    (tmp_path / "0.0").write_bytes(pickle.dumps(tripwire))
    with pytest.raises(InputError, match="pickled"):
        read(tmp_path)


@pytest.mark.parametrize("layout", ["frame", "frame_table"])
def test_pandas_hdf5_is_read_or_refused_without_unpickling(tmp_path, tripwire, layout):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        group = file.create_group("df")
        group.attrs.update({"pandas_type": np.bytes_(layout), "nblocks": 1})
        group["axis0"] = group["block0_items"] = np.strings.encode(NAMES, "utf-8")
        group["axis1"] = DAYS.as_unit("ns").asi8
        group["axis1"].attrs["kind"] = np.bytes_("datetime64")
        group["axis1"].attrs["freq"] = np.bytes_(pickle.dumps(tripwire, 0))
        group["block0_values"] = VALUES
    if layout == "frame":
        check(tmp_path / "a.h5")
    else:
        with pytest.raises(InputError, match=r"nothing is unpickled.*to_parquet"):
            read(tmp_path / "a.h5")


def _save_hdf5(path):
    with h5py.File(path, "w") as file:
        file["u"] = VALUES


WRITERS = {
    "a.npy": lambda path: np.save(path, VALUES),
    "a.npz": lambda path: np.savez(path, VALUES),
    "a.mat": lambda path: scipy.io.savemat(path, {"u": VALUES}),
    "a.h5": _save_hdf5,
    "a.nc": FIELD.to_netcdf,
    "classic.nc": lambda path: FIELD.to_netcdf(path, format="NETCDF3_CLASSIC"),
    "records.nc": lambda path: FIELD.to_netcdf(
        path, format="NETCDF3_64BIT", unlimited_dims=["time"]
    ),
    "a.xlsx": TABLE.to_excel,
    "a.parquet": TABLE.to_parquet,
    "a.csv.gz": lambda path: path.write_bytes(gzip.compress(TABLE.to_csv().encode())),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_cut_file_is_refused_by_name(tmp_path, name):
    WRITERS[name](tmp_path / name)
    np.testing.assert_array_equal(read(tmp_path / name), VALUES)
    content = (tmp_path / name).read_bytes()
    for length in (0, 3, 30, len(content) // 2, len(content) - 9):
        cut = tmp_path / f"{length}-{name}"
        cut.write_bytes(content[:length])
        with pytest.raises(InputError, match=cut.name):
            read(cut)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"<!DOCTYPE html><p>404</p>", "web page"),
        (b"%PDF-1.7 1 2 3", "PDF"),
        (b'{"a": [1, 2, 3],\n"b": [4, 5, 6]}', "JSON"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "xlsx"),
        (np.random.default_rng(0).bytes(5000), "neither text nor"),
        (bytes(5000), "neither text nor"),
        (b"\n \n", "blank"),
        (b",,,\n,,,\n", "no rows"),
        (b"Dear reader,\nthere is no table here.\n", "no rows of numbers"),
    ],
    ids=range(9),
)
def test_a_foreign_file_is_named_for_what_it_is(tmp_path, content, message):
    (tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("a.xlsx", "python_calamine", "excel"),
        ("a.parquet", "pyarrow.parquet", "parquet"),
        ("a.h5", "h5py", "hdf5"),
    ],
)
def test_a_missing_package_names_its_extra(tmp_path, monkeypatch, name, module, extra):
    WRITERS[name](tmp_path / name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"'{extra}' extra"):
        read(tmp_path / name)


@pytest.mark.parametrize(
    "options",
    [
        {"sheet": "a"},
        {"select": {"level": 1}},
        {"date_order": "ydm"},
        {"decimal": ";"},
        {"encoding": "klingon"},
        {"timezone": "Mars/Olympus"},
        {"missing": [None]},
    ],
)
def test_an_option_that_cannot_apply_is_refused_with_its_flag(tmp_path, options):
    with pytest.raises(InputError, match="--" + next(iter(options)).replace("_", "-")):
        read(write(tmp_path, lines()), **options)


def test_paths_that_name_no_file(tmp_path):
    (tmp_path / "empty").mkdir()
    for path, message in [
        (tmp_path / "absent.csv", "no such file"),
        (tmp_path / "empty", "folder with no files"),
        ([], "empty"),
        (VALUES, "not a ndarray"),
        ([write(tmp_path, lines())] * 2, "twice"),
    ]:
        with pytest.raises(InputError, match=message):
            read(path)
