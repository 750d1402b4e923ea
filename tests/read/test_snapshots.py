"""One file for each time, as solvers, PIV programs and scripts write them."""

import gzip

import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr

from tests.read.samples import read_with_warnings
from tvar_jax import InputError, read

XS, YS = np.array([0, 0.5, 1, 2.0]), np.array([-1, 0, 1, 2, 3.0])
X, Y = np.meshgrid(XS, YS)
U, V = np.random.default_rng(0).normal(size=(2, 12, 5, 4)).round(4)
SCATTERED = np.random.default_rng(1).random((2, 20)).round(4)


def table(t, names=("x", "y", "u", "v")):
    return pd.DataFrame(dict(zip(names, (a.ravel() for a in (X, Y, U[t], V[t])), strict=True)))


def write_all(folder, write, name="flow_{}.csv", times=range(12)):
    for t in times:
        write(folder / name.format(t), t)
    return folder


def plain(path, t):
    table(t).to_csv(path, index=False)


def check(path, names=("u", "v"), times=range(12), warns=None, **options):
    flow, messages = read_with_warnings(path, **options)
    assert list(flow.data_vars) == list(names)
    for name, truth in zip(names, (U, V), strict=True):
        np.testing.assert_array_equal(flow[name].transpose("time", "y", "x"), truth)
    np.testing.assert_array_equal(flow.x, XS)
    np.testing.assert_array_equal(flow.y, YS)
    assert list(flow.indexes["time"]) == list(times)
    assert len(messages) == (warns is not None), messages
    assert warns is None or warns in messages[0]
    return flow


@pytest.mark.parametrize(
    "options",
    [
        {"index": False},
        {"index": True},
        {
            "index": False,
            "sep": ";",
            "decimal": ",",
            "encoding": "utf-8-sig",
            "lineterminator": "\r\n",
        },
        {"index": False, "sep": "\t", "encoding": "utf-16"},
        {"index": False, "sep": " ", "quoting": 2},
    ],
)
def test_tables_that_repeat_their_coordinates_need_no_flag(tmp_path, options):
    write_all(tmp_path, lambda path, t: table(t).to_csv(path, **options))
    check(tmp_path)
    check(sorted(tmp_path.iterdir()))  # as a shell gives them, with 10 before 2


@pytest.mark.parametrize(
    "places",
    [
        ("Points:0", "Points:1"),
        ("X (m)", "Y (m)"),
        ("x-coordinate", "y-coordinate"),
        ("x/D", "y/D"),
    ],
)
def test_the_usual_names_for_coordinates(tmp_path, places):
    names = (*places, "u [m/s]", "v [m/s]")
    write_all(
        tmp_path, lambda path, t: table(t, names).iloc[:, [2, 3, 0, 1]].to_csv(path, index=False)
    )
    assert check(tmp_path / "*.csv").u.attrs == {"units": "m/s"}


def test_columns_with_other_names_or_none(tmp_path):
    write_all(tmp_path, lambda path, t: table(t, ("r", "phi", "u", "v")).to_csv(path, index=False))
    np.testing.assert_array_equal(read(tmp_path / "*.csv").v.transpose("time", "phi", "r"), V)
    write_all(
        tmp_path,
        lambda path, t: np.savetxt(path, table(t), header="made by one old camera"),
        "b{}.txt",
    )
    check(tmp_path / "*.txt", ("column_3", "column_4"))


def test_workbooks_and_compressed_files(tmp_path):
    pytest.importorskip("python_calamine")
    write_all(tmp_path, lambda path, t: table(t).to_excel(path, index=False), "a{}.xlsx")
    check(tmp_path / "*.xlsx")
    write_all(
        tmp_path,
        lambda p, t: p.write_bytes(gzip.compress(table(t).to_csv().encode())),
        "a{}.csv.gz",
    )
    check(tmp_path / "*.gz")


def test_rows_in_another_order_and_a_stated_time(tmp_path):
    def write(path, t):
        table(t).assign(Time=t / 4, z=0).sample(frac=1, random_state=t).to_csv(path, index=False)

    check(write_all(tmp_path, write), times=np.arange(12) / 4)


def test_scattered_points_keep_their_places(tmp_path):
    write_all(
        tmp_path,
        lambda p, t: table(t).assign(x=SCATTERED[0], y=SCATTERED[1]).to_csv(p, index=False),
    )
    u = read(tmp_path, variable="u")
    assert u.dims == ("time", "point")
    np.testing.assert_array_equal([u.x, u.y], SCATTERED)
    np.testing.assert_array_equal(u, U.reshape(12, 20))


def test_a_grid_with_a_masked_part(tmp_path):
    write_all(tmp_path, lambda path, t: table(t).drop([5, 6]).to_csv(path, index=False))
    np.testing.assert_array_equal(
        read(tmp_path).u, np.where(np.isin(np.arange(20), [5, 6]).reshape(5, 4), np.nan, U)
    )


def test_a_vector_is_chosen_by_its_name(tmp_path):
    names = ("Points:0", "Points:1", "vel:0", "vel:1")
    write_all(tmp_path, lambda path, t: table(t, names).assign(p=t).to_csv(path, index=False))
    check(tmp_path, names[2:], variable="vel")
    check(tmp_path, names[2:], drop="p")
    with pytest.raises(InputError, match=r"no variable 'w'.*'vel:0'"):
        read(tmp_path, variable="w")


@pytest.mark.parametrize(
    ("name", "times"),
    [
        (lambda t: f"velocity0.{t + 5}.csv", range(5, 17)),
        (lambda t: f"t_{t / 4:g}.csv", np.arange(12) / 4),
        (lambda t: f"cam1_{200 * t:06}.csv", range(0, 2400, 200)),
        (
            lambda t: f"{pd.Timestamp('2020-02-25') + pd.Timedelta(days=t):%Y-%m-%d}.csv",
            pd.date_range("2020-02-25", periods=12),
        ),
    ],
)
def test_times_from_the_names(tmp_path, name, times):
    for t in range(12):
        plain(tmp_path / name(t), t)
    check(tmp_path, times=times)


def test_a_hole_in_the_numbering_is_named(tmp_path):
    write_all(tmp_path, plain, times=[0, 1, 2, 3, 5, 6, 7])
    with pytest.warns(UserWarning, match=r"no file for the time '4', after flow_3.csv"):
        assert list(read(tmp_path).time) == [0, 1, 2, 3, 5, 6, 7]
    assert list(read(tmp_path, time="none").time) == list(range(7))


@pytest.mark.parametrize("odd", [0, 1, 7])
def test_a_frame_of_another_shape_is_named(tmp_path, odd):
    write_all(tmp_path, plain)
    table(odd)[:-2].to_csv(tmp_path / f"flow_{odd}.csv", index=False)
    with pytest.raises(InputError, match=rf"flow_{odd}.csv has 18"):
        read(tmp_path)


def test_a_mesh_that_moves_is_not_taken_for_one(tmp_path):
    write_all(
        tmp_path, lambda path, t: table(t).assign(x=X.ravel() + t / 9).to_csv(path, index=False)
    )
    with pytest.warns(UserWarning, match="snapshots=True"):
        assert read(tmp_path).shape == (240, 4)
    with pytest.raises(InputError, match=r"flow_1.csv and .* differ in 'x'"):
        read(tmp_path, snapshots=True)
    assert read(tmp_path, snapshots=True, drop=["x", "y"]).u.shape == (12, 20)


def test_stations_that_share_their_times_are_no_snapshots(tmp_path):
    months = {"year": np.repeat([2001, 2002], 10), "month": np.tile(np.arange(1, 11), 2)}
    for k in range(3):
        pd.DataFrame({**months, "u": U[k].ravel()}).to_csv(
            tmp_path / f"s{k}.csv", index=False, header=False
        )
    assert read_with_warnings(tmp_path)[0].shape == (20, 3)


def test_other_files_in_the_folder_are_named(tmp_path):
    write_all(tmp_path, plain)
    (tmp_path / "README.md").write_text("A flow")
    plain(tmp_path / "mean.csv", 0)
    check(tmp_path, warns="'README.md', 'mean.csv'")


def numbers(rows):
    return "\n".join(" ".join(map(str, row)) for row in np.asarray(rows).tolist()) + "\n"


TECPLOT = {
    "one line": lambda t: (
        'TITLE="a ZONE" VARIABLES="X mm", "Y mm", "u m/s", "v m/s" '
        'DATASETAUXDATA Dt="5" ZONE I=4, J=5, F=POINT\n' + numbers(table(t)).replace(" ", ", ")
    ),
    "blocks": lambda t: (
        '# a note\nTITLE = "t"\nVARIABLES = "x"\n"y"\n"u"\n"v"\nZONE T="z 1"'
        "\n I=4, J=5, K=1, ZONETYPE=Ordered\n DATAPACKING=BLOCK\n DT=(SINGLE SINGLE SINGLE SINGLE "
        ")\n" + numbers(table(t).to_numpy().T.reshape(-1, 5))
    ),
    "elements": lambda t: (
        "variables = x, y, u, v\r\nzone N=20, E=1, F=FEPOINT, ET=TRIANGLE\r\n"
        + numbers(table(t))
        + "1 2 3\n"
    ),
    "two zones": lambda t: (
        "VARIABLES = x y u v\nZONE I=8\n"
        + numbers(table(t)[:8])
        + "ZONE I=12\n"
        + numbers(table(t)[8:])
    ),
}


@pytest.mark.parametrize("style", TECPLOT)
def test_tecplot(tmp_path, style):
    check(write_all(tmp_path, lambda path, t: path.write_text(TECPLOT[style](t)), "a{}.dat"))


def test_one_tecplot_file_with_a_zone_for_each_time(tmp_path):
    text = "VARIABLES = x y u v\nZONE I=4 J=5 SOLUTIONTIME=0 DATAPACKING=POINT\n" + numbers(
        table(0)
    )
    for t in range(1, 12):
        text += f"ZONE I=4 J=5 SOLUTIONTIME={t / 2} VARSHARELIST=([1-2]=1) DATAPACKING=POINT\n"
        text += numbers(table(t)[["u", "v"]])
    (tmp_path / "all.dat").write_text(text)
    check(tmp_path / "all.dat", times=np.arange(12) / 2)
    (tmp_path / "all.dat").write_text(text[: text.rindex(" ")])
    with pytest.raises(InputError, match="cut off"):
        read(tmp_path / "all.dat", snapshots=True)


def test_vectors_marked_invalid_are_gaps(tmp_path):
    def write(path, t):
        table(t).assign(CHC=np.where(np.arange(20) == t, -1, 1)).to_csv(path, index=False)

    flow, messages = read_with_warnings(write_all(tmp_path, write))
    np.testing.assert_array_equal(flow.v.isnull().to_numpy().reshape(12, 20), np.eye(12, 20))
    assert any("12 values that 'CHC' marks" in message for message in messages)


@pytest.mark.parametrize("places", [{"x": X, "y": Y}, {"x": XS, "y": YS}])
def test_matlab_frames_with_coordinates(tmp_path, places):
    write_all(
        tmp_path,
        lambda p, t: scipy.io.savemat(p, {**places, "u": U[t], "v": V[t], "t": t / 2}),
        "f{}.mat",
    )
    check(tmp_path / "*.mat", times=np.arange(12) / 2)


def test_bare_arrays_are_ambiguous(tmp_path):
    write_all(tmp_path, lambda path, t: np.save(path, U[t]), "u_{}.npy")
    with pytest.warns(UserWarning, match="snapshots=True"):
        assert read(tmp_path / "*.npy").shape == (5, 48)
    with pytest.warns(UserWarning, match="snapshots=False"):
        np.testing.assert_array_equal(read(tmp_path), U)
    write_all(tmp_path, lambda path, t: np.save(path, V[t]), "v_{}.npy")
    np.testing.assert_array_equal(read(tmp_path, snapshots=True).to_dataarray(), [U, V])
    pytest.importorskip("dask")
    lazy = read(tmp_path, snapshots=True, stream=True, variable="v")
    assert lazy.chunks
    np.testing.assert_array_equal(lazy, V)


def test_images_as_text(tmp_path):
    write_all(tmp_path, lambda path, t: np.savetxt(path, U[t], delimiter=","))
    np.testing.assert_array_equal(read(tmp_path, snapshots=True), U)


def test_netcdf_frames_with_no_time(tmp_path):
    def write(path, t):
        xr.Dataset(
            {"u": (("y", "x"), U[t]), "v": (("y", "x"), V[t])}, {"x": XS, "y": YS}
        ).to_netcdf(path)

    write_all(tmp_path, write, "f{}.nc")
    with pytest.raises(InputError, match="snapshots=True"):
        read(tmp_path, variable="u")
    check(tmp_path, snapshots=True, variable=["u", "v"])


@pytest.mark.parametrize("suffix", ["vtu", "vtk"])
def test_vtk(tmp_path, suffix):
    pytest.importorskip("vtkmodules")
    meshio = pytest.importorskip("meshio")
    points = np.column_stack([X.ravel(), Y.ravel(), np.zeros(20)])
    cells = [("triangle", [[0, 1, 4], [1, 2, 5], [6, 7, 11]])]

    def write(path, t):
        velocity = np.column_stack([U[t].ravel(), V[t].ravel(), np.zeros(20)])
        meshio.Mesh(points, cells, {"U": velocity}, {"p": [U[t, 0, :3]]}).write(path)

    check(write_all(tmp_path, write, f"f{{}}.{suffix}"), ("U:0", "U:1"), warns="centres were left")
    pressure = read(tmp_path, variable="p")
    assert pressure.x.dtype.isnative
    np.testing.assert_array_equal(pressure, U[:, 0, :3])
    np.testing.assert_allclose(pressure.x, points[cells[0][1], 0].mean(axis=1))
    damaged = tmp_path / f"f3.{suffix}"
    damaged.write_bytes(damaged.read_bytes()[:300])
    with pytest.raises(InputError, match=f"f3.{suffix}"):
        read(tmp_path)
