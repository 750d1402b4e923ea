"""VTK files, through meshio."""

import importlib
import re
from pathlib import Path

import numpy as np

from tvar_jax._read.base import Frame, Request, option
from tvar_jax._support import InputError, require


def read_vtk(path: Path, request: Request) -> list[Frame]:
    """The values at a mesh's points or, if those lack what is asked for, at its cells' centres."""
    require("meshio", "vtk", "Reading VTK")
    if not request.snapshots:
        raise InputError(
            f"a VTK file holds one time. Name one for each time, with {option('snapshots', True)}."
        )
    with path.open("rb") as file:
        head = file.read(2048)
    found = re.search(rb'<VTKFile[^>]*\stype="(\w+)"|DATASET\s+(\w+)', head)
    kind = (found[1] or found[2]).decode() if found else ""
    legacy = head.startswith(b"#")
    if kind.upper() == "POLYDATA" or not (legacy or kind == "UnstructuredGrid"):
        raise InputError(
            f"it is VTK's {kind}, which meshio does not read. Save each time as .vtu or .csv."
        )
    # meshio.read would end the process on a damaged file.
    mesh = importlib.import_module("meshio.vtk" if legacy else "meshio.vtu").read(str(path))
    places, fields = mesh.points, mesh.point_data
    wanted = {re.sub(r"[:_]\w$", "", name) for name in request.variables} | set(request.variables)
    if not fields or (wanted & set(mesh.cell_data) and not wanted & set(fields)):
        places = np.concatenate([places[block.data].mean(axis=1) for block in mesh.cells])
        fields = {name: np.concatenate(parts) for name, parts in mesh.cell_data.items()}
    arrays = dict(zip("xyz", places.T, strict=False))
    for name, values in fields.items():
        columns = np.reshape(values, (len(places), -1)).T
        arrays |= {name + f":{k}" * (len(columns) > 1): each for k, each in enumerate(columns)}
    stated = [value for name, value in mesh.field_data.items() if name in ("TimeValue", "TIME")]
    return [Frame(arrays, float(np.ravel(stated[0])[0]) if stated else None)]
