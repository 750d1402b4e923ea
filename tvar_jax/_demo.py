"""The data of `tvar-jax demo`: a small version of the paper's fluid experiment."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr

RANK = 7


def demo_data() -> "xr.DataArray":
    """Vorticity behind a cylinder, (100, 67, 150), whose frequencies double at time 50."""
    from tvar_jax.datasets._wake import small_wake, splice

    return splice(small_wake())
