"""Choose the reader for a file."""

from pathlib import Path
from typing import Any

import numpy as np

from tvar_jax._errors import InputError


def read(path: Any, *, variable: str | None = None, **options: Any) -> Any:
    """Read a CSV, .npy, .npz or netCDF file."""
    path = Path(path[0] if isinstance(path, list | tuple) else path)
    if not path.exists():
        raise InputError(f"{path} does not exist.")
    if path.suffix == ".npy":
        return np.load(path)
    if path.suffix == ".npz":
        with np.load(path) as archive:
            return archive[variable or archive.files[0]]
    if path.suffix == ".nc":
        import xarray as xr

        with xr.open_dataset(path) as dataset:
            name = variable or max(dataset.data_vars, key=lambda name: dataset[name].size)
            return dataset[name].load()
    import pandas as pd

    return pd.read_csv(path, index_col=0, parse_dates=True)
