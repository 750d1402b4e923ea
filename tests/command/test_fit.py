import inspect
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tvar_jax as tv
from tvar_jax._command import parser

pytestmark = pytest.mark.usefixtures("blank_figures")

FREE = {"fit.npz", "temporal_modes.csv", "spatial_modes.csv", "amplitudes.csv", "modes.png"}
DYNAMICS = {"oscillations.csv", "oscillations.png", "change_points.csv", "spectrum.png"}
DYNAMICS |= {"regimes.csv", "regimes.png"}
SWITCHING = ("--center", "--dynamics", "switching", "--penalty", 1, "--ridge", 0, "--time-rank", 2)


def contents(folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def read(name):
    return pd.read_csv(Path("out", name), index_col=0)


def grid(table):
    coords = {"time": table.index.rename("time"), "lat": [0.0, 60.0], "lon": [1, 2, 3]}
    return xr.DataArray(table.to_numpy().reshape(-1, 2, 3), coords, name="sst")


def test_the_files_hold_the_modes_of_the_data(run, data, table):
    status, out, err = run("fit", data, "--rank", 2, "--out", "out")
    assert (status, err) == (0, "")
    assert set(contents()) == FREE
    saved = tv.load("out/fit.npz")
    assert repr(saved).replace("center=True", "--center") in out
    spatial, temporal = read("spatial_modes.csv"), read("temporal_modes.csv")
    assert list(spatial.index) == list(table.columns)
    assert list(temporal.index[[0, -1]]) == ["2020-01-02", "2020-04-29"]
    np.testing.assert_allclose(temporal, saved.temporal_modes, rtol=1e-12)
    error = np.linalg.norm(read("amplitudes.csv").to_numpy() @ spatial.T.to_numpy() - table)
    assert error == pytest.approx(np.linalg.norm(np.linalg.svd(table)[1][2:]), rel=0.01)


def test_a_grid_gives_netcdf_on_its_own_coordinates(run, table):
    grid(table).to_netcdf("grid.nc")
    assert run("fit", "grid.nc", "--rank", 2, "--weights", "coslat", "--out", "out").status == 0
    expected = tv.fit(grid(table), 2, weights="coslat").spatial_modes
    xr.testing.assert_allclose(xr.load_dataarray("out/spatial_modes.nc"), expected)


def test_a_bare_array_gives_positions(run, table):
    np.save("frames.npy", grid(table))
    assert run("fit", "frames.npy", "--rank", 2, "--time-axis", 0, "--out", "out").status == 0
    assert xr.load_dataarray("out/spatial_modes.nc").shape == (2, 3, 2)
    assert list(read("temporal_modes.csv").index) == list(range(1, 120))


def test_automatic_dynamics_need_no_other_flag_and_write_the_oscillations(run, data):
    status, out, err = run("fit", data, "--dynamics", "auto", "--out", "out")
    assert (status, err) == (0, "")
    assert "a system that switches" in out
    assert list(read("regimes.csv").changed[1:]) == ["dynamics"]
    listed = read("oscillations.csv")
    np.testing.assert_allclose(np.sort(listed.period), 2 * np.pi / np.array([1.2, 0.3]), rtol=0.01)
    np.testing.assert_allclose(listed.share, tv.load("out/fit.npz").oscillations().share)
    assert set(listed.unit) == {"days"}


def test_dynamics_add_files_that_a_later_run_removes(run, data):
    assert run("fit", data, "--rank", 2, *SWITCHING, "--out", "out").status == 0
    assert set(contents()) == FREE | DYNAMICS
    assert read("change_points.csv").regime.to_dict() == {"2020-03-01": 1}
    assert list(read("regimes.csv").index) == [0, 1]
    for own in ("notes.txt", "spatial_modes.nc"):
        Path("out", own).write_text("the user's own")
    assert run("fit", data, "--rank", 2, "--out", "out").status == 0
    assert set(contents()) == FREE | {"notes.txt", "spatial_modes.nc"}


def test_a_file_that_an_earlier_release_never_wrote_is_the_users(run, data):
    Path("out").mkdir()
    shutil.copy(Path(__file__).parents[1] / "result/saved/v1_smooth.npz", "out/fit.npz")
    Path("out/oscillations.csv").write_text("the user's own")
    assert run("fit", data, "--rank", 2, "--out", "out").status == 0
    assert set(contents()) == FREE | {"oscillations.csv"}


@pytest.fixture
def received(monkeypatch, run, data):
    """What tv.fit is given for some flags."""

    def received(flags):
        calls = []

        def record(data, **settings):
            calls.append({"data": data, **settings})
            raise tv.InputError("Recorded.")

        monkeypatch.setattr(tv, "fit", record)
        assert "Recorded" in run("fit", data, "--out", "out", *flags.split()).err
        return calls[0]

    return received


def test_every_setting_of_fit_has_a_flag(received):
    parameters = set(inspect.signature(tv.fit).parameters)
    given = received(
        "--rank auto --order 2 --sweeps 7 --cg-steps 3 --dynamics smooth --penalty 1e2 "
        "--ridge auto --time-rank 4 --center --standardize --weights coslat --time-axis -2,day "
        "--dtype float32 --no-progress --missing -9.9e9 --drop f --bounds 0, --trial-axis 0 "
        "--inputs a,b --inputs c"
    )
    assert set(given) == parameters - {"missing"}
    assert list(given.pop("data").columns) == list("abcde")
    assert given == {
        "inputs": ["a", "b", "c"],
        "rank": "auto",
        "order": 2,
        "sweeps": 7,
        "cg_steps": 3,
        "bounds": (0.0, None),
        "dynamics": tv.Smooth(100.0, "auto", 4),
        "center": True,
        "standardize": True,
        "weights": "coslat",
        "time_axis": (-2, "day"),
        "trial_axis": 0,
        "dtype": "float32",
        "progress": False,
    }


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("1\n2.5\n3\n", None),
        ("weight\n1\n2.5\n3\n", None),
        ("1,2.5,3\n", None),
        ("site,weight\nc,1\nNA,2.5\n07,3\n", ["c", "NA", "07"]),
        (",0\nc,1\na,2.5\nb,3\n", ["c", "a", "b"]),
        ("\ufeffc;1\r\né;2,5\r\nb;3\r\n", ["c", "é", "b"]),
        ("c,a,b\n1,2.5,3\n", ["c", "a", "b"]),
    ],
)
def test_weights_are_read_from_a_file(received, text, labels):
    Path("weights.csv").write_bytes(text.encode())
    weights = received("--rank 2 --weights weights.csv")["weights"]
    assert list(weights) == [1, 2.5, 3]
    assert (list(weights.index) if isinstance(weights, pd.Series) else None) == labels


def test_pickled_weights_are_refused(refused, data):
    np.save("weights.npy", np.array([{}], object))
    assert "weights.npy" in refused(
        "fit", data, "--rank", 2, "--weights", "weights.npy", "--out", "out"
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fit data.csv --rank 2", "--out"),
        ("fit data.csv --rank 0 --out out", "1 or more, or auto"),
        ("fit data.csv --rank 7 --out out", "7"),
        ("fit data.csv --rank 2 --sweep 3 --out out", "--sweep 3"),
        ("fit data.csv --rank 2 --ridge 1 --out out", "--ridge needs --dynamics"),
        ("fit data.csv --rank 2 --dynamics smooth --ridge -1 --out out", "0 or more"),
        ("fit data.csv --rank 2 --weights area --out out", "coslat"),
        ("fit data.csv --rank 2 --time-axis 2 --out out", "--time-axis 2"),
        ("fit absent.csv --rank 2 --out out", "absent.csv"),
        ("fit data.csv --rank 2 --out ''", "empty"),
        ("forecast data.csv --steps 2 --out next.csv", "data.csv"),
        ("plot absent.npz --out modes.png", "absent.npz"),
        ("fitt", "forecast"),
    ],
)
def test_bad_input_gives_one_message_and_leaves_nothing(refused, data, words, message):
    assert message in refused(*shlex.split(words))
    assert set(contents(".")) == {data}


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("RESOURCE_EXHAUSTED: 9 TB")])
def test_lack_of_memory_gives_one_message(refused, data, monkeypatch, error):
    monkeypatch.setattr(tv, "fit", lambda *_, **__: throw(error))
    assert "not enough memory" in refused("fit", data, "--rank", 2, "--out", "out")


def throw(error):
    raise error


def test_a_fault_of_ours_is_not_blamed_on_the_input(run, data, monkeypatch):
    monkeypatch.setattr(tv, "fit", lambda *_, **__: throw(RuntimeError("ours")))
    with pytest.raises(RuntimeError, match="ours"):
        run("fit", data, "--rank", 2, "--out", "out")


def test_a_warning_is_one_plain_line(run, table):
    np.save("tall.npy", table)
    _, _, err = run("fit", "tall.npy", "--rank", 6, "--out", "out")
    assert err.startswith("tvar-jax: warning: The axes may be swapped")
    assert "--time-axis 0" in err.splitlines()[0]
    assert ".py" not in err


def test_the_demo_fits_its_own_data(run, table, monkeypatch):
    monkeypatch.setattr("tvar_jax.datasets.cylinder_wake", lambda **_: grid(table))
    monkeypatch.setattr("tvar_jax._command.jobs._DEMO_RANK", 2)
    assert run("demo").status == 0
    assert tv.load("out/demo/fit.npz").spatial_modes.shape == (2, 3, 2)


def test_the_examples_in_the_help_parse(run):
    status, out, _ = run("--help")
    examples = [shlex.split(line)[1:] for line in out.splitlines() if line.startswith("  tvar-jax")]
    assert status == 0
    assert {parser.parse(words).command for words in examples} == {
        "fit",
        "forecast",
        "update",
        "influence",
        "plot",
        "demo",
    }


def test_the_version_is_the_package_s(run):
    assert run("--version") == (0, f"tvar-jax {tv.__version__}\n", "")
