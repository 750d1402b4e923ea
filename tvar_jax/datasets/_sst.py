"""Sea surface temperature, and the index of El Niño."""

from pathlib import Path
from typing import Literal

import pandas as pd
import xarray as xr

from tvar_jax._support import InputError
from tvar_jax.datasets import _files

_PRODUCTS = {
    "hadisst": ("sst/HadISST_sst_5x5.nc", "HadISST (Rayner et al. 2003), monthly"),
    "ersst": ("sst/sst.mnmean.nc", "NOAA ERSST v5 (Huang et al. 2017), monthly"),
    "oisst": ("sst/sst.wkmean.1990-present.nc", "NOAA OISST v2, weekly"),
}
_OISST_PAGE = "https://psl.noaa.gov/data/gridded/data.noaa.oisst.v2.html"
_OISST_WEEKS = 1565


def sst(product: Literal["hadisst", "ersst", "oisst"] = "hadisst") -> xr.DataArray:
    """Sea surface temperature (°C), with dimensions (time, lat, lon).

    Args:
        product: "hadisst" is the tropical Indian and Pacific Oceans, monthly for 1991–2021, and
            "ersst" the globe, monthly from January 2010 to August 2020. In both, land is NaN.
            "oisst" is the paper's own field: the first 1565 weeks of
            `sst/sst.wkmean.1990-present.nc`, which must be put in the data folder by hand. It
            has values over land too, which the paper fits; the coordinate `sea` marks the rest.
    """
    if product not in _PRODUCTS:
        raise InputError(f"product must be one of {', '.join(_PRODUCTS)}, not {product!r}.")
    name, source = _PRODUCTS[product]
    field = _oisst(name) if product == "oisst" else _read(_files.fetch(name), "sst")
    field.attrs = {"long_name": "sea surface temperature", "units": "°C", "source": source}
    return field


def nino34() -> pd.Series:
    """The monthly Niño 3.4 anomaly (°C) of NOAA's Climate Prediction Center, 1950 to 2017-08."""
    table = pd.read_csv(_files.fetch("sst/ersst4.nino.mth.81-10.ascii"), sep=r"\s+")
    months = pd.PeriodIndex.from_fields(year=table["YR"], month=table["MON"], freq="M")
    return pd.Series(table.iloc[:, -1].to_numpy(), index=months.rename("month"), name="nino34")


def _read(path: Path, variable: str, times: int | None = None) -> xr.DataArray:
    layout = f"{variable}, with dimensions (time, lat, lon)"
    with _files.expecting(path, layout), xr.open_dataset(path, engine="netcdf4") as dataset:
        return dataset[variable].transpose("time", "lat", "lon")[:times].load().drop_encoding()


def _oisst(name: str) -> xr.DataArray:
    path = _files.on_disk(name)
    if path is None:
        raise _files.not_at_hand(name, _OISST_PAGE, "has no fixed version to download")
    field = _read(path, "sst", _OISST_WEEKS)
    mask = _read(_files.fetch("sst/lsmask.nc"), "mask").isel(time=0, drop=True)
    # By label, so that a file cut to one region gets that region's mask.
    sea = mask.sel(lat=field.lat, lon=field.lon % 360, method="nearest") == 1
    return field.assign_coords(sea=(("lat", "lon"), sea.to_numpy()))
