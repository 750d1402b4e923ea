"""VTK, Tecplot, OpenFOAM and PIV files, written as their specifications and programs have them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tvar_jax as tv
from tests.read.samples import read_with_warnings
from tests.read.test_gridded import quietly
from tests.read.test_snapshots import U, V, X, Y, check, numbers, plain, table, write_all

POINTS = np.column_stack([X.ravel(), Y.ravel(), np.zeros(20)])
QUADS = np.array([[k, k + 1, k + 5, k + 4] for k in range(15) if k % 4 < 3])
CENTRAL = U[:, :4, :3]


@pytest.mark.parametrize(
    ("name", "first", "step"),
    [
        ("u_{:.3f}.csv", 0.02, 0.02),
        ("u_{:.3f}.csv", 0.001, 0.001),
        ("t{:.2f}.csv", 10.25, 0.05),
        ("u_{:g}.csv", 1e-5, 1e-5),
        ("u_{:.2f}.csv", -1, 0.25),
        ("p_{:g}", 0.5, 0.25),
        ("U{:g}.csv", 0.01, 0.01),
        ("vel{:.2f}.csv", 0.01, 0.01),
    ],
)
def test_decimal_times_in_the_names(tmp_path, name, first, step):
    times = (first + step * np.arange(12)).round(9)
    for t, time in enumerate(times):
        plain(tmp_path / name.format(time), t)
    check(tmp_path, times=times)


def test_a_p_may_stand_for_the_point_of_a_time(tmp_path):
    times = np.arange(1, 13) / 20
    for t, time in enumerate(times):
        plain(tmp_path / (f"t{time:g}".replace(".", "p") + ".csv"), t)
    check(tmp_path, times=times)


@pytest.mark.parametrize("names", [("p", "P"), ("u", "u_x")])
def test_a_name_takes_only_the_column_that_it_suits_best(tmp_path, names):
    write_all(tmp_path, lambda path, t: table(t, ("x", "y", *names)).to_csv(path, index=False))
    assert_array_equal(quietly(tmp_path, variable=names[0]), U)
    assert_array_equal(quietly(tmp_path, drop=names[0]), V)


def test_a_z_that_moves_above_fixed_points_is_a_field(tmp_path):
    write_all(tmp_path, lambda path, t: table(t, "xyzv").to_csv(path, index=False))
    check(tmp_path, names="zv")


def test_paraviews_numbering_is_no_decimal(tmp_path):
    write_all(tmp_path, plain, "flow0.{}.csv", range(8))
    assert list(quietly(tmp_path).time) == list(range(8))


@pytest.mark.filterwarnings("ignore:The temporal modes")
def test_the_summary_says_where_the_times_came_from(tmp_path):
    write_all(tmp_path, plain)
    write_all(tmp_path, lambda p, t: table(t).assign(time=t / 4).to_csv(p, index=False), "s{}.csv")
    for pattern, options, source in (
        ("f*", {}, "the names of the files"),
        ("f*", {"time": "none"}, "the order of the snapshots"),
        ("s*", {"variable": "u"}, "within the files"),
    ):
        assert f"from {source}" in repr(tv.fit(quietly(tmp_path / pattern, **options), 2))


def xml_array(name, values, kind="Float64"):
    values = np.asarray(values)
    sizes = f"NumberOfTuples='{len(values)}' NumberOfComponents='{values.size // len(values)}'"
    text = " ".join(map(str, values.ravel()))
    return f"<DataArray type='{kind}' Name='{name}' {sizes} format='ascii'>{text}</DataArray>"


def xml(kind, pieces, time, version="0.1", extent=""):
    return (
        f"<?xml version='1.0'?>\n<!-- {'a note ' * 40} -->\n<VTKFile type='{kind}' "
        f"version='{version}' byte_order='LittleEndian'><{kind} {extent}><FieldData>"
        f"{xml_array('TimeValue', [time], 'Float32')}</FieldData>{pieces}</{kind}></VTKFile>"
    )


def piece(quads, nodal="", central="", cells="Cells"):
    offsets, types = 4 * np.arange(1, len(quads) + 1), np.full(len(quads), 9)
    return (
        f"<Piece NumberOfPoints='20' NumberOf{cells}='{len(quads)}'>"
        f"<Points>{xml_array('Points', POINTS)}</Points><{cells}>"
        f"{xml_array('connectivity', quads.ravel(), 'Int32')}"
        f"{xml_array('offsets', offsets, 'Int32')}{xml_array('types', types, 'UInt8')}</{cells}>"
        f"<PointData>{nodal}</PointData><CellData>{central}</CellData></Piece>"
    )


def velocity(t):
    return xml_array("u", U[t].ravel()) + xml_array("v", V[t].ravel())


VTK = {
    "vtu": lambda t: xml("UnstructuredGrid", piece(QUADS, velocity(t)), t / 10),
    "22.vtu": lambda t: xml("UnstructuredGrid", piece(QUADS, velocity(t)), t / 10, "2.2"),
    "vtp": lambda t: xml("PolyData", piece(QUADS, velocity(t), cells="Polys"), t / 10),
    "vtr": lambda t: xml(
        "RectilinearGrid",
        f"<Piece Extent='0 3 0 4 0 0'><PointData>{velocity(t)}</PointData><Coordinates>"
        f"{xml_array('x', X[0])}{xml_array('y', Y[:, 0])}{xml_array('z', [0])}"
        "</Coordinates></Piece>",
        t / 10,
        extent="WholeExtent='0 3 0 4 0 0'",
    ),
    "vtk": lambda t: (
        "# vtk DataFile Version 2.0\nflow\nASCII\nDATASET STRUCTURED_GRID\nFIELD FieldData 1\n"
        f"TIME 1 1 float\n{t / 10}\nDIMENSIONS 4 5 1\nPOINTS 20 double\n{numbers(POINTS)}"
        f"POINT_DATA 20\nSCALARS u double\nLOOKUP_TABLE default\n{numbers(U[t])}"
        f"SCALARS v double\nLOOKUP_TABLE default\n{numbers(V[t])}"
    ),
}


def write_texts(folder, text, name):
    return write_all(folder, lambda path, t: path.write_text(text(t)), name)


@pytest.mark.parametrize("suffix", VTK)
def test_vtk_formats_with_their_own_times(tmp_path, suffix, capfd):
    pytest.importorskip("vtkmodules")
    check(write_texts(tmp_path, VTK[suffix], f"a{{}}_0.{suffix}"), times=np.arange(12) / 10)
    (tmp_path / f"a3_0.{suffix}").write_text(VTK[suffix](3)[:-100])
    with pytest.raises(tv.InputError, match=r"a3_0.*VTK cannot read it"):
        tv.read(tmp_path)
    assert capfd.readouterr() == ("", "")


def test_legacy_text_that_is_cut_off_within_a_field_is_refused(tmp_path):
    pytest.importorskip("vtkmodules")
    write_texts(tmp_path, lambda t: f"{VTK['vtk'](t)}FIELD f 1\np 1 20 double\n1 2 3", "a{}.vtk")
    with pytest.raises(tv.InputError, match="cut off"):
        tv.read(tmp_path)


def test_vtk_images(tmp_path):
    pytest.importorskip("vtkmodules")
    extent = "WholeExtent='0 3 0 4 0 0' Origin='1 0 0' Spacing='0.5 2 1'"

    def text(t):
        data = f"<CellData>{xml_array('p', CENTRAL[t].ravel())}</CellData>"
        return xml("ImageData", f"<Piece Extent='0 3 0 4 0 0'>{data}</Piece>", t, extent=extent)

    found = quietly(write_texts(tmp_path, text, "a{}.vti"))
    assert_array_equal(found, CENTRAL)
    assert (list(found.x), list(found.y)) == ([1.25, 1.75, 2.25], [1, 3, 5, 7])


def test_every_piece_is_read_and_node_numbers_are_no_data(tmp_path):
    pytest.importorskip("vtkmodules")
    numbered = xml_array("GlobalNodeId", np.arange(20), "Int32")

    def text(t):
        halves = zip(np.split(QUADS, 2), np.split(CENTRAL[t].ravel(), 2), strict=True)
        pieces = "".join(piece(quads, numbered, xml_array("p", p)) for quads, p in halves)
        return xml("UnstructuredGrid", pieces, t)

    found = quietly(write_texts(tmp_path, text, "a{}.vtu"))
    assert found.name == "p"
    assert_array_equal(found, CENTRAL)


def test_normals_are_no_field_and_points_and_cells_are_not_mixed(tmp_path):
    pytest.importorskip("vtkmodules")

    def text(t, nodal):
        return xml("UnstructuredGrid", piece(QUADS, nodal, xml_array("p", CENTRAL[t].ravel())), t)

    write_texts(tmp_path, lambda t: text(t, xml_array("Normals", np.ones(20))), "a{}.vtu")
    assert_array_equal(quietly(tmp_path), CENTRAL)
    write_texts(tmp_path, lambda t: text(t, velocity(t)), "a{}.vtu")
    with pytest.raises(tv.InputError, match="points have 'u', and its cells' centres 'p'"):
        tv.read(tmp_path, variable=["u", "p"])


def blocks(*arrays):
    return "".join(numbers([each.ravel()]) for each in arrays)


def in_one_file(folder, zone, head="VARIABLES = x y u v\n"):
    (folder / "all.dat").write_text(head + "".join(map(zone, range(12))))
    return folder / "all.dat"


ZONES = {
    "old sharing": lambda t: (
        f"ZONE I=4, J=5, F=POINT{', D=(1,2)' * (t > 0)}\n"
        + numbers(table(t).iloc[:, 2 * (t > 0) :])
    ),
    "single quotes": lambda t: f"ZONE T='Zone {t}', I=20\n" + numbers(table(t)),
    "header again": lambda t: "VARIABLES = x y u v\n" * (t > 0) + "ZONE I=20\n" + numbers(table(t)),
    "two parts a time": lambda t: (
        f"ZONE I=8\n{numbers(table(t)[:8])}ZONE I=12\n{numbers(table(t)[8:])}"
    ),
}


@pytest.mark.parametrize("style", ZONES)
def test_tecplot_zones_as_times(tmp_path, style):
    check(in_one_file(tmp_path, ZONES[style]))


@pytest.mark.parametrize("names", ['"x/L" "y/L" "z/L"', '"x_mm" "y_mm" "z_mm"'])
def test_planes_whose_places_have_a_scale_in_their_names_are_one_snapshot(tmp_path, names):
    def text(t):
        planes = (blocks(X, Y, 0 * X + k, each[t]) for k, each in enumerate((U, V)))
        return f'VARIABLES = {names} "u"\n' + "".join(f"ZONE I=20 F=BLOCK\n{p}" for p in planes)

    found = quietly(write_texts(tmp_path, text, "a{}.dat"), snapshots=True)
    assert_array_equal(found.values.reshape(12, 2, 5, 4), np.stack([U, V], axis=1))


def test_tecplot_zones_along_a_line(tmp_path):
    def zone(t):
        return f'ZONE T="step {t}", I=4, F=POINT\n' + numbers(table(t)[["x", "u"]][:4])

    assert_array_equal(quietly(in_one_file(tmp_path, zone, 'VARIABLES="x","u"\n')), U[:, 0])


def test_passive_variables_hold_no_numbers(tmp_path):
    head = "VARIABLES = x y a b u v\nZONE I=4 J=5 DATAPACKING=BLOCK PASSIVEVARLIST=[3, 4]\n"
    check(write_texts(tmp_path, lambda t: head + blocks(X, Y, U[t], V[t]), "a{}.dat"))


@pytest.mark.parametrize("depth", [0, 1])
def test_zones_of_one_time_are_one_snapshot(tmp_path, depth):
    def text(t):
        return "VARIABLES = x y z u\n" + "".join(
            f"ZONE I=4 J=5 F=BLOCK STRANDID={k + 1} SOLUTIONTIME={t / 2}\n"
            + blocks(X, Y, 0 * X + k * depth, each[t])
            for k, each in enumerate((U, V))
        )

    found = quietly(write_texts(tmp_path, text, "a{}.dat"))
    assert found.shape == ((12, 2, 5, 4) if depth else (12, 40))
    assert_array_equal(found.values.reshape(12, 2, 5, 4), np.stack([U, V], axis=1))


@pytest.mark.parametrize("mesh", ["I=4 J=5", "NODES=20 ELEMENTS=12 ZONETYPE=FEQuadrilateral"])
def test_tecplot_values_at_the_centres_of_cells(tmp_path, mesh):
    def zone(t):
        shared = "VARSHARELIST=([1,2]=1) CONNECTIVITYSHAREZONE=1" * (t > 0)
        head = f"ZONE {mesh} DATAPACKING=BLOCK VARLOCATION=([3]=CellCentered) {shared}\n"
        corners = numbers(QUADS + 1) * ("FE" in mesh and not t)
        return head + blocks(X, Y) * (not t) + blocks(CENTRAL[t]) + corners

    found = quietly(in_one_file(tmp_path, zone, "VARIABLES = x y p\n"))
    assert_array_equal(found, CENTRAL)
    assert_allclose(found.x, [0.25, 0.75, 1.5])


def test_a_tecplot_history_is_a_table_and_one_snapshot_asks_for_its_folder(tmp_path):
    rows, path = np.column_stack([np.arange(12) / 4, U[:, 0, :2]]), tmp_path / "a.dat"
    path.write_text(f'TITLE="h"\nVARIABLES="Time","C L","CD"\nZONE I=12, F=POINT\n{numbers(rows)}')
    found = quietly(path)
    assert list(found.columns) == ["C L", "CD"]
    assert_array_equal(found.reset_index(), rows)
    path.write_text("VARIABLES = x y u v\nZONE I=4 J=5\n" + numbers(table(0)))
    with pytest.raises(tv.InputError, match=r"one time.*folder"):
        tv.read(path)
    assert quietly(path, snapshots=False, time="none").shape == (20, 4)


def test_tecplot_histories_need_no_zone_and_those_of_probes_lie_side_by_side(tmp_path):
    rows = [numbers(np.column_stack([np.arange(12) / 4, each[:, 0, 0]])) for each in (U, V)]
    head, path = 'VARIABLES="Time","p"\n', tmp_path / "a.dat"
    path.write_text(head + rows[0])
    assert_array_equal(quietly(path)["p"], U[:, 0, 0])
    path.write_text(f'{head}ZONE T="Inlet", I=12\n{rows[0]}ZONE T="Wake", I=12\n{rows[1]}')
    assert quietly(path).to_dict("list") == {"Inlet p": [*U[:, 0, 0]], "Wake p": [*V[:, 0, 0]]}


def test_a_fault_in_a_tecplot_file_is_the_one_that_is_shown(tmp_path):
    head = "VARIABLES = x y u v\nZONE I=4 J=6\n"
    write_texts(tmp_path, lambda t: head + numbers(table(t)), "a{}.dat")
    for path in (tmp_path, tmp_path / "a0.dat"):
        with pytest.raises(tv.InputError, match="a zone has 80 numbers"):
            tv.read(path)


@pytest.mark.parametrize(
    ("name", "good", "bad"), [("Vector type [-]", 1, 2), ("flags", 0, 1), ("mask", 0, 1)]
)
def test_vectors_that_a_piv_program_flags_are_gaps(tmp_path, name, good, bad):
    def write(path, t):
        table(t).assign(**{name: np.where(np.arange(20) == t, bad, good)}).to_csv(path, index=False)

    flow = read_with_warnings(write_all(tmp_path, write))[0]
    assert list(flow) == ["u", "v"]
    assert_array_equal(flow.v, np.where(np.eye(12, 20).reshape(V.shape), np.nan, V))


def test_the_node_numbers_of_shuffled_rows_are_no_variable(tmp_path):
    def write(path, t):
        rows = table(t).sample(frac=1, random_state=t)
        rows.set_axis(range(1, 21)).to_csv(path, index_label="nodenumber")

    check(write_all(tmp_path, write), warns="'nodenumber'")


@pytest.mark.parametrize(
    ("header", "row", "names"),
    [
        ("(all_x all_y all_z)\t(b_x b_y b_z)", "({} {} {})\t({} {} {})", ["all_x", "b_z"]),
        (
            "forces(pressure viscous)",
            "(({} {} {}) ({} {} {}))",
            ["forces_pressure_x", "forces_viscous_z"],
        ),
    ],
)
def test_openfoam_forces_have_the_headers_names(tmp_path, header, row, names):
    values = U.reshape(12, -1)[:, :6]
    rows = "".join(f"{t / 10}\t{row.format(*each)}\n" for t, each in enumerate(values))
    (tmp_path / "f.dat").write_text(f"# CofR : (0 0 0)\n# Time \t{header}\n{rows}")
    found = quietly(tmp_path / "f.dat")
    assert list(found.columns[[0, -1]]) == names
    assert_array_equal(found, values)


@pytest.mark.parametrize("code", ["-1e+37", "-1e+300", "-1.7976931e+307"])
def test_a_probe_outside_the_mesh_is_a_gap(tmp_path, code):
    rows = "".join(f"{t / 10} {value} {code}\n" for t, value in enumerate(U[:, 0, 0]))
    (tmp_path / "p").write_text(f"# Probe 0 (0 0 0)\n# Probe 1 (9 0 0)\n# Time\n{rows}")
    with pytest.warns(UserWarning, match="12 values.*outside the mesh"):
        assert list(tv.read(tmp_path / "p").count()) == [12, 0]
