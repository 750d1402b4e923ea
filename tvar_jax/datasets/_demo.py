"""The data of `tvar-jax demo`: a small version of the paper's fluid experiment."""

import xarray as xr

from tvar_jax.datasets._wake import small_wake, splice


def _demo_wake() -> xr.DataArray:
    """Vorticity behind a cylinder, (100, 67, 150), whose frequencies double at time 50."""
    return splice(small_wake())
