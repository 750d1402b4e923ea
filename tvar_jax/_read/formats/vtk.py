"""VTK files, legacy and XML, through VTK's own readers."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tvar_jax._read.base import Frame, Request, at_centres, option
from tvar_jax._support import InputError, require

_WORDED = re.compile(rb"(?im)^[ \t]*(?!nan\b|inf\b)[a-z_].*")
_HEADING = re.compile(rb"(?i)\s(float|double|int|default)\s*\d?\s*$")  # of an array's numbers
_ATTRIBUTES = ("Scalars", "Vectors", "Normals", "Tensors", "ColorScalars", "TCoords", "Fields")


def _module(name: str) -> Any:
    return require(f"vtkmodules.{name}", "vtk", "Reading VTK")


@contextlib.contextmanager
def _raising() -> Iterator[None]:
    """VTK's readers print their errors, and give what they could read."""
    core = _module("vtkCommonCore")
    window, before = core.vtkStringOutputWindow(), core.vtkOutputWindow.GetInstance()
    verbosity = core.vtkLogger.GetCurrentVerbosityCutoff()
    core.vtkOutputWindow.SetInstance(window)
    core.vtkLogger.SetStderrVerbosity(core.vtkLogger.VERBOSITY_OFF)
    try:
        yield
    finally:
        core.vtkOutputWindow.SetInstance(before)
        core.vtkLogger.SetStderrVerbosity(verbosity)
    lines = [
        line for line in window.GetOutput().splitlines() if not re.match(r"$|.*, line \d", line)
    ]
    if faults := [re.sub(r"^\w+ \(\w+\): ", "", line) for line in lines if "version" not in line]:
        raise InputError(
            f"VTK cannot read it ({faults[0][:200]}). If it is cut off, fetch or export it again."
        )


def _is_cut_off(text: bytes, mesh: Any) -> bool:
    """Whether legacy text ends within an array, whose rest VTK leaves unset without a word."""
    parts = mesh.GetPointData(), mesh.GetCellData(), mesh.GetFieldData()
    arrays = [part.GetAbstractArray(k) for part in parts for k in range(part.GetNumberOfArrays())]
    *_, last = _WORDED.finditer(text)
    count = len(text[last.end() :].split())
    return bool(_HEADING.search(last[0])) and all(count != a.GetNumberOfValues() for a in arrays)


def _mesh(path: Path) -> Any:
    with path.open("rb") as file:
        head = file.read(2**10)
    if head.startswith(b"#"):
        reader = _module("vtkIOLegacy").vtkDataSetReader()
        for kind in _ATTRIBUTES:
            getattr(reader, f"ReadAll{kind}On")()
    else:
        reader = _module("vtkIOXML").vtkXMLGenericDataObjectReader()
    with _raising():
        reader.SetFileName(str(path))
        reader.Update()
    mesh = reader.GetOutputDataObject(0)
    if mesh is None or not mesh.IsA("vtkDataSet") or not mesh.GetNumberOfPoints():
        raise InputError("it holds no single mesh with points. Name the files of one block.")
    if re.match(rb"(?i)#.*\n.*\n\s*ASCII", head) and _is_cut_off(path.read_bytes(), mesh):
        raise InputError("VTK cannot read it to its end. If it is cut off, fetch it again.")
    return mesh


def _centres(mesh: Any) -> np.ndarray:
    """Those (cells, 3) of the cells. VTK's filter trusts their corners, so it gets only grids."""
    if not mesh.IsA("vtkPolyData") and not mesh.IsA("vtkUnstructuredGrid"):
        centres = _module("vtkFiltersCore").vtkCellCenters()
        centres.SetInputData(mesh)
        centres.Update()
        return _numbers(centres.GetOutput().GetPoints().GetData())
    kinds = ("Verts", "Lines", "Polys", "Strips") if mesh.IsA("vtkPolyData") else ("Cells",)
    places, found = _numbers(mesh.GetPoints().GetData()), []
    for cells in (getattr(mesh, f"Get{kind}")() for kind in kinds):
        if cells.GetNumberOfCells():
            starts, corners = map(_numbers, (cells.GetOffsetsArray(), cells.GetConnectivityArray()))
            sums = np.add.reduceat(places[corners], starts[:-1], dtype=float)
            found.append((sums / np.diff(starts)[:, None]).astype(places.dtype))
    return np.concatenate(found)


def _numbers(array: Any) -> np.ndarray:
    return np.array(_module("util.numpy_support").vtk_to_numpy(array))


def _arrays(data: Any) -> dict[str, np.ndarray]:
    """Each component of each array of numbers."""
    arrays: dict[str, np.ndarray] = {}
    for array in filter(None, map(data.GetArray, range(data.GetNumberOfArrays()))):
        columns = _numbers(array).reshape(-1, array.GetNumberOfComponents()).T
        name = array.GetName() or "values"
        arrays |= {name + f":{k}" * (len(columns) > 1): each for k, each in enumerate(columns)}
    return arrays


def read_vtk(path: Path, request: Request) -> list[Frame]:
    """The values at a mesh's points or, if those lack what is asked for, at its cells' centres."""
    if not request.snapshots:
        raise InputError(
            f"a VTK file holds one time. Name one for each time, with {option('snapshots', True)}."
        )
    mesh = _mesh(path)
    # A float32 of 0.1 is meant as 0.1.
    stated = [
        float(str(values[0]))
        for name, values in _arrays(mesh.GetFieldData()).items()
        if name.lower() in ("timevalue", "time") and len(values)
    ]
    nodal, central = _arrays(mesh.GetPointData()), _arrays(mesh.GetCellData())
    inside = at_centres(nodal, central, request)
    places = _centres(mesh) if inside else _numbers(mesh.GetPoints().GetData())
    arrays = dict(zip("xyz", places.T, strict=True)) | (central if inside else nodal)
    return [Frame(arrays, stated[0] if stated else None)]
