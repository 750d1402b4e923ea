"""The files that a fit or a forecast leaves."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import tvar_jax as tv
from tvar_jax._command._csv import forecast_table, modes_table, named, write_csv
from tvar_jax._labels import Layout

if TYPE_CHECKING:
    from tvar_jax import Fit

FIT_FILE = "fit.npz"
_ALWAYS = (FIT_FILE, "temporal_modes.csv", "amplitudes.csv", "modes.png")
_SINCE_FORMAT = dict.fromkeys(
    ("oscillations.csv", "oscillations.png", "regimes.csv", "regimes.png"), 2
)
_DYNAMICS = (*_SINCE_FORMAT, "change_points.csv", "spectrum.png")
_TABLE, _GRID = "spatial_modes.csv", "spatial_modes.nc"


def possible_names(free: bool) -> list[str]:
    """All that a fit may write, before it is known whether the data is a grid."""
    return [*_ALWAYS, _TABLE, _GRID, *(() if free else _DYNAMICS)]


def names(fit: "Fit") -> list[str]:
    """The files that `write_fit` writes."""
    unused = _TABLE if fit.spatial_modes.ndim > 2 else _GRID
    return [name for name in possible_names(fit.dynamics == "free") if name != unused]


def written_with(path: Path) -> list[str]:
    """The files that the run which saved this fit wrote, in whichever release."""
    written = names(tv.load(path))
    with np.load(path) as stored:
        version = int(stored["format_version"])
    return [name for name in written if _SINCE_FORMAT.get(name, 1) <= version]


def write_fit(fit: "Fit", folder: Path) -> None:
    """Write a fit, its modes and its figures into a folder."""
    fit.save(folder / FIT_FILE)
    write_csv(modes_table(fit.temporal_modes, "time", fit.order), folder / "temporal_modes.csv")
    write_csv(modes_table(fit.amplitudes, "time"), folder / "amplitudes.csv")
    if _GRID in names(fit):
        from tvar_jax._command._netcdf import write_netcdf

        write_netcdf({"spatial_modes": _spatial_field(fit.spatial_modes)}, folder / _GRID)
    else:
        write_csv(modes_table(fit.spatial_modes, "series"), folder / _TABLE)
    write_figure(fit.plot(), folder / "modes.png")
    if fit.dynamics != "free":
        cycles = fit.oscillations()
        write_csv(cycles._table().assign(unit=cycles.unit), folder / "oscillations.csv")
        write_figure(fit.plot("oscillations"), folder / "oscillations.png")
        changes = named(pd.Index(fit.change_points()), "time")
        regimes = pd.DataFrame({"regime": np.arange(2, len(changes) + 2)}, changes)
        write_csv(regimes, folder / "change_points.csv")
        write_csv(
            fit.regimes().set_index(pd.RangeIndex(1, len(changes) + 2, name="regime")),
            folder / "regimes.csv",
        )
        write_figure(fit.plot("regimes"), folder / "regimes.png")
        write_figure(fit.plot("spectrum"), folder / "spectrum.png")


def write_figure(figure: Any, path: Path) -> None:
    """Save a figure in the format that the file's name gives."""
    figure.savefig(path, dpi=150)


def write_forecast(fit: "Fit", steps: int, level: float | None, history: Any, path: Path) -> None:
    """Write a forecast, with its interval if `level` is given, as CSV or netCDF."""
    parts = {"forecast": fit.forecast(steps, history)}
    if level is not None:
        parts["lower"], parts["upper"] = fit.forecast_interval(steps, level, history)
    layout = fit._layout if history is None else fit._layout.match(history)[1]
    fields = {name: _forecast_field(part, layout) for name, part in parts.items()}
    if path.suffix.lower() == ".csv":
        time = getattr(layout, "time_dim", None) or fields["forecast"].dims[0]
        write_csv(forecast_table(fields, time), path)
    else:
        from tvar_jax._command._netcdf import write_netcdf

        write_netcdf(fields, path, **({} if level is None else {"level": level}))


def _spatial_field(modes: Any) -> Any:
    import xarray as xr

    if isinstance(modes, xr.DataArray):
        return modes
    dims = [*(f"axis_{axis}" for axis in range(modes.ndim - 1)), "mode"]
    return xr.DataArray(modes, {"mode": np.arange(1, modes.shape[-1] + 1)}, dims)


def _forecast_field(forecast: Any, layout: Layout) -> Any:
    """A forecast that follows `layout` as a DataArray; unless it is one, with time first."""
    import xarray as xr

    if isinstance(forecast, xr.DataArray):
        return forecast
    values = np.moveaxis(np.asarray(forecast), min(layout.time_axes), 0)
    times = pd.Index(layout.time_labels(layout.n_times + np.arange(len(values)))).to_flat_index()
    time = "time" if times.name in (None, "series") else str(times.name)
    coords = {time: (time, times)}
    if layout.kind == "pandas":
        values = values.reshape(len(values), -1)
        names = layout.spatial(np.empty((layout.n_series, 0))).index
        coords["series"] = ("series", names.to_flat_index())
    space = ["series"] if values.ndim == 2 else [f"axis_{axis}" for axis in range(values.ndim - 1)]
    return xr.DataArray(values, coords, [time, *space])
