"""Small inputs of one shape, so that the tests share compiled programs."""

import numpy as np
import pandas as pd
import xarray as xr

from tests.core.oracle import seasonal

N, T, RANK = 120, 48, 3
FEW = 16  # series: a penalised fit of so few fills its gaps several times sooner
MONTHS = pd.date_range("2000-01-01", periods=T, freq="MS", name="time")


def matrix(seed=0):
    return seasonal(N, T, seed)


def table():
    return pd.DataFrame(matrix().T, index=MONTHS, columns=[f"site {i}" for i in range(N)])


def field():
    """From pole to pole, with the series of ``matrix`` at sea and one meridian of land."""
    values = np.full((T, 10, 13), np.nan)
    values[:, :, 1:] = matrix().T.reshape(T, 10, 12)
    coords = {"time": MONTHS, "lat": np.linspace(-90, 90, 10), "lon": np.arange(13.0)}
    return xr.DataArray(values, coords, name="sst", attrs={"units": "K"})


def with_gaps(S, share=0.1, seed=0):
    return np.where(np.random.default_rng(seed).random(S.shape) < share, np.nan, S)
