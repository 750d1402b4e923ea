"""Snapshots, several variables and trials, from the files to the files."""

import ast
import os
import re
import stat
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tvar_jax as tv
from tvar_jax._command.messages import with_flags

pytestmark = pytest.mark.usefixtures("blank_figures")
posix = pytest.mark.skipif(os.name != "posix", reason="needs links and pipes")


@pytest.fixture
def both(table):
    values = table.to_numpy().reshape(120, 2, 3)
    coords = {
        "time": table.index.rename("time"),
        "x": [0.0, 1, 2],
        "crs": ((), 0, {"grid_mapping_name": "mercator"}),
    }
    data = xr.Dataset(
        {"u": (("time", "x"), values[:, 0]), "v": (("time", "x"), values[:, 1])}, coords
    )
    data.u.encoding["grid_mapping"] = data.v.encoding["grid_mapping"] = "crs"
    return data


def test_several_variables(run, both, table):
    both.to_netcdf("uv.nc")
    flags = ["--variable", "u", "--variable", "v", "--rank", 3, "--dynamics", "smooth"]
    assert "6 series of u, v" in run("fit", "uv.nc", *flags, "--out", "out").out
    truth = tv.fit(table, 3, dynamics="smooth")
    modes = xr.load_dataset("out/spatial_modes.nc")
    np.testing.assert_allclose(np.vstack([modes.u, modes.v]), truth.spatial_modes, atol=1e-8)
    assert modes[modes.v.attrs["grid_mapping"]].attrs == {"grid_mapping_name": "mercator"}
    for name in ("f.csv", "f.nc"):
        assert (
            run(
                "forecast", "out", "--steps", 2, "--level", 0.9, "--history", "uv.nc", "--out", name
            ).status
            == 0
        )
    expected = truth.forecast(2, table)
    np.testing.assert_allclose(pd.read_csv("f.csv")["v 1.0"], expected["e"])
    assert set(xr.load_dataset("f.nc")) >= {"u", "u_lower", "v_upper"}


def test_snapshots_are_written_back_on_their_points(run, table):
    places = pd.DataFrame(np.random.default_rng(0).random((6, 2)).round(3), columns=["x", "y"])
    Path("flow").mkdir()
    for t, row in enumerate(table.to_numpy()):
        places.assign(u=row).to_csv(f"flow/{t}.csv", index=False)
    assert run("fit", "flow", "--rank", 2, "--out", "out").status == 0
    modes = pd.read_csv("out/spatial_modes.csv")
    np.testing.assert_allclose(
        modes[["mode_1", "mode_2"]], tv.fit(table, 2).spatial_modes, atol=1e-7
    )
    np.testing.assert_array_equal(modes[["x", "y"]], places)


@pytest.mark.parametrize("axis", ["run", "file"])
def test_trials_in_a_column_or_in_files(run, table, axis):
    runs = {"=a": table[:50], "b": table[50:]}
    pd.concat(runs, names=["run"]).to_csv("run.csv")
    Path("file.csv").mkdir()
    for name, part in runs.items():
        part.to_csv(f"file.csv/{name}.csv")
    flags = ["--trial-axis", axis, "--rank", 3, "--dynamics", "switching", "--out", "out"]
    assert "2 trials of 50 to 70 times" in run("fit", f"{axis}.csv", *flags).out
    amplitudes = pd.read_csv("out/amplitudes.csv")
    assert amplitudes[axis].tolist() == ["'=a"] * 50 + ["b"] * 70
    assert amplitudes["day"].tolist() == list(table.index.strftime("%F"))
    assert pd.read_csv("out/regimes.csv")["trial"][0] == "'=a"
    assert set(pd.read_csv("out/change_points.csv")[axis]) <= {"b"}
    for history in ([], ["--history", f"{axis}.csv"]):
        assert run("forecast", "out", "--steps", 1, *history, "--out", "f.csv").status == 0
        assert pd.read_csv("f.csv")["day"].tolist() == ["2020-02-20", "2020-04-30"]
    assert run("forecast", "out", "--steps", 1, "--out", "f.nc").status == 0


def test_each_trial_of_a_field_is_forecast_from_its_own_end(run, table):
    runs = pd.concat({"a": table[:50], "b": table[:70]}, names=["run"]).stack().to_xarray()
    tv.fit(runs, 3, 2, dynamics="switching", trial_axis="run").save("fit.npz")
    assert run("forecast", "fit.npz", "--steps", 1, "--out", "f.csv").status == 0
    assert pd.read_csv("f.csv")["day"].tolist() == ["2020-02-20", "2020-03-11"]


def test_trials_of_a_bare_array(run, table):
    np.save("a.npy", table.to_numpy().reshape(2, 60, 6))
    flags = ["--trial-axis", 0, "--time-axis", 1, "--rank", 3, "--dynamics", "switching"]
    assert run("fit", "a.npy", *flags, "--out", "out").status == 0
    assert pd.read_csv("out/temporal_modes.csv")["time"].tolist() == [*range(1, 60)] * 2
    assert run("forecast", "out", "--steps", 2, "--history", "a.npy", "--out", "f.csv").status == 0
    assert pd.read_csv("f.csv")["time"].tolist() == [60, 61] * 2


def test_labels_stay_text_under_any_separator(run, table):
    names = ["x;=1+1", "＝1+1", "a\t@b", 'q;"-1', "plain;name", "a-b"]
    table.set_axis(names, axis=1).to_parquet("a.parquet")
    assert run("fit", "a.parquet", "--rank", 2, "--out", "out").status == 0
    written = pd.read_csv("out/spatial_modes.csv")["series"].tolist()
    assert written == ["x;'=1+1", "'＝1+1", "a\t'@b", "q;'\"-1", "plain;name", "a-b"]
    assert list(tv.read("out/spatial_modes.csv", series="series").columns) == names


@posix
def test_output_keeps_its_mode_and_goes_through_links_and_pipes(run, data):
    Path("out").mkdir()
    Path("out/amplitudes.csv").touch(0o600)
    Path("kept.npz").touch(0o640)
    os.symlink("../kept.npz", "out/fit.npz")
    os.mkfifo("out/spatial_modes.csv")
    received = []
    reader = threading.Thread(
        target=lambda: received.append(Path("out/spatial_modes.csv").read_text()), daemon=True
    )
    reader.start()
    assert run("fit", data, "--rank", 2, "--out", "out").status == 0
    reader.join(10)
    assert received[0].startswith("series,mode_1")
    assert Path("out/fit.npz").is_symlink()
    assert tv.load("kept.npz").rank == 2
    assert [stat.S_IMODE(os.stat(name).st_mode) for name in ("out/amplitudes.csv", "kept.npz")] == [
        0o600,
        0o640,
    ]


def test_the_advice_for_repeated_times_works(run, refused, table):
    pd.concat([table, table[:1] + 1]).to_csv("a.csv")
    message = refused("fit", "a.csv", "--rank", 2, "--out", "out")
    assert "groupby" not in message
    assert "with --duplicates mean," in message
    assert run("fit", "a.csv", "--rank", 2, "--duplicates", "mean", "--out", "out").status == 0


def test_no_message_about_a_file_gives_advice_in_python():
    """Those about containers, which no file is read as, are exempt."""
    package, advice = (
        Path(tv.__file__).parent,
        re.compile(r"\b(np|pd|pandas|tv)\.\w|\w\((\.\.\.|\w+=\w+)?\)"),
    )
    sources = [
        *package.glob("_read/**/*.py"),
        *package.glob("_fit*/*.py"),
        *package.glob("**/*faults.py"),
    ]
    calls = [
        node
        for path in sources
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call)
    ]
    messages = [
        "".join(
            part.value
            for part in ast.walk(call)
            if isinstance(part, ast.Constant) and isinstance(part.value, str)
        )
        for call in calls
        if ast.unparse(call.func).endswith(("InputError", "notes.append", "warn"))
    ]
    assert len(messages) > 100
    assert [message for message in map(with_flags, messages) if advice.search(message)] == []
