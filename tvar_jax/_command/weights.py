"""Read the file that --weights names."""

from __future__ import annotations

import csv
import io
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from charset_normalizer import from_bytes

from tvar_jax._support import InputError, xr

_FORMS = (
    "Give coslat, a .npy or .nc file, or a CSV file with one weight on each row, alone or after "
    "the name of its series."
)


def read_weights(path: Path) -> Any:
    """Weights as an array, or as labelled data to be matched to the series by name."""
    if not path.is_file():
        raise InputError(f"--weights {path} is not a file. {_FORMS}")
    try:
        if path.suffix.lower() == ".npy":
            with path.open("rb") as file:
                return np.lib.format.read_array(file, allow_pickle=False)
        if path.suffix.lower() in (".nc", ".nc4"):
            return xr.load_dataset(path, engine="netcdf4")
        return _from_text(path.read_bytes())
    except (ValueError, OSError, csv.Error) as error:
        raise InputError(f"The weights in {path} cannot be read ({error}). {_FORMS}") from error


def _from_text(content: bytes) -> Any:
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = str(from_bytes(content).best() or "")
    separator = next((mark for mark in "\t;" if mark in text), ",")
    cells = csv.reader(io.StringIO(text, newline=""), delimiter=separator)
    rows = [[cell.strip() for cell in row] for row in cells if any(row)]
    if rows and len(rows) <= 2 < len(rows[0]):
        rows = [list(column) for column in zip(*rows, strict=True)]
    # pandas heads the values of a Series without a name with 0.
    if rows and (not _is_number(rows[0][-1]) or rows[0] == ["", "0"]):
        rows = rows[1:]
    if {len(row) for row in rows} not in ({1}, {2}):
        raise ValueError("its rows do not all have one cell, or all two")
    weights = np.array([float(row[-1].replace(",", ".")) for row in rows])
    return weights if len(rows[0]) == 1 else pd.Series(weights, [row[0] for row in rows])


def _is_number(cell: str) -> bool:
    try:
        float(cell.replace(",", "."))
    except ValueError:
        return False
    return True
