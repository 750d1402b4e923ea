"""The files that a fit or a forecast leaves."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import tvar_jax as tv
from tvar_jax._command.csv import forecast_table, modes_table, named, write_csv
from tvar_jax._command.messages import printable
from tvar_jax._command.netcdf import write_netcdf
from tvar_jax._support import xr

if TYPE_CHECKING:
    from tvar_jax import Fit
    from tvar_jax._labels import Layout

FIT_FILE = "fit.npz"
_ALWAYS = (FIT_FILE, "temporal_modes.csv", "amplitudes.csv", "modes.png")
_SINCE_FORMAT = dict.fromkeys(
    ("oscillations.csv", "oscillations.png", "regimes.csv", "regimes.png"), 2
)
_DYNAMICS = (*_SINCE_FORMAT, "change_points.csv", "spectrum.png")
_SHOWN = 24  # rows
_TABLE, _GRID = "spatial_modes.csv", "spatial_modes.nc"


def possible_names(free: bool) -> list[str]:
    """All that a fit may write, before it is known whether the data is a grid."""
    return [*_ALWAYS, _TABLE, _GRID, *(() if free else _DYNAMICS)]


def names(fit: Fit) -> list[str]:
    """The files that `write_fit` writes."""
    unused = _TABLE if getattr(fit.spatial_modes, "ndim", 3) > 2 else _GRID
    return [name for name in possible_names(fit.dynamics == "free") if name != unused]


def written_with(path: Path) -> list[str]:
    """The files that the run which saved this fit wrote, in whichever release."""
    written = names(tv.load(path))
    with np.load(path) as stored:
        version = int(stored["format_version"])
    return [name for name in written if _SINCE_FORMAT.get(name, 1) <= version]


def write_fit(fit: Fit, folder: Path) -> None:
    """Write a fit, its modes and its figures into a folder."""
    fit.save(folder / FIT_FILE)
    for name, start in (("temporal_modes", fit.order), ("amplitudes", 0)):
        tables = {
            fit.layout.number(label): modes_table(getattr(own, name), "time", start)
            for label, own in (fit.trials or {None: fit}).items()
        }
        write_csv(_by_trial(tables, fit.layout), folder / f"{name}.csv")
    if _GRID in names(fit):
        write_netcdf(_spatial_fields(fit.spatial_modes), folder / _GRID)
    else:
        write_csv(modes_table(fit.spatial_modes, "series"), folder / _TABLE)
    write_figure(fit.plot(), folder / "modes.png")
    if fit.dynamics != "free":
        cycles = fit.oscillations()
        write_csv(cycles.table().assign(unit=cycles.unit), folder / "oscillations.csv")
        write_figure(fit.plot("oscillations"), folder / "oscillations.png")
        regimes = fit.regimes()
        regimes = regimes.rename_axis("regime")
        write_csv(regimes, folder / "regimes.csv")
        write_csv(_changes(fit, regimes), folder / "change_points.csv")
        write_figure(fit.plot("regimes"), folder / "regimes.png")
        write_figure(fit.plot("spectrum"), folder / "spectrum.png")


def _changes(fit: Fit, regimes: pd.DataFrame) -> pd.DataFrame:
    """The number of the regime that begins at each change point."""
    times = fit.change_points()
    if np.ndim(times) > 1:
        times = pd.MultiIndex.from_arrays(times.T, names=["trial", "time"])
    index = times if isinstance(times, pd.Index) else pd.Index(times)
    return pd.DataFrame(
        {"regime": regimes.index[regimes["strength"].notna()]}, named(index, "time")
    )


def influence_in_words(table: pd.DataFrame) -> str:
    """A table of shares in percent, for a terminal, and its total."""
    names = [printable(str(label)) for label in table.index]
    shown = pd.DataFrame(100 * table.to_numpy(), names, names)
    text = shown.to_string(float_format="{:.1f}".format, max_rows=_SHOWN, max_cols=_SHOWN // 2)
    total = 100 - np.trace(shown) / len(shown)
    heading = "Percent of each row's forecast error that comes from each column:"
    return f"{heading}\n{text}\nFrom other series, on average: {total:.1f}%"


def write_figure(figure: Any, path: Path) -> None:
    """Save a figure in the format that the file's name gives."""
    figure.savefig(path, dpi=150)


def write_forecast(
    fit: Fit, steps: int, level: float | None, history: Any, inputs: Any, path: Path
) -> None:
    """Write a forecast, with its interval if `level` is given, as CSV or netCDF."""
    parts = [fit.forecast(steps, history, inputs=inputs)]
    if level is not None:
        parts += fit.forecast_interval(steps, level, history, inputs=inputs)
    layout = fit.layout if history is None else fit.align(history)[1]
    # A trial with no value, or of the fit's own with no step, has no forecast.
    shortest = fit.order + 1 if history is None else 1
    fields = {
        k: _forecast_fields(own, layout.trial(k))
        for k, own in enumerate(zip(*map(layout.recordings, parts), strict=True))
        if layout.spans[k].stop - layout.spans[k].start >= shortest
    }
    if path.suffix.lower() == ".csv":
        tables = {k: _forecast_table(own, layout.trial(k)) for k, own in fields.items()}
        write_csv(_by_trial(tables, layout), path)
        return

    datasets = [
        xr.Dataset(
            {
                _variable_name(name, part): field
                for name, parts in own.items()
                for part, field in parts.items()
            }
        )
        for own in fields.values()
    ]
    trials = _trial_labels(list(fields), layout)
    dataset = datasets[0] if trials is None else xr.concat(datasets, trials, join="outer")
    write_netcdf(dataset, path, **({} if level is None else {"level": level}))


def _trial_labels(numbers: list[int], layout: Layout) -> pd.Index | None:
    labels = pd.Index([layout.label(number) for number in numbers])
    return labels.rename(layout.trial_name) if layout.has_trials else None


def _by_trial(tables: dict[int, pd.DataFrame], layout: Layout) -> pd.DataFrame:
    """The tables of the trials with those numbers as one, or the one table if there are none."""
    trials = _trial_labels(list(tables), layout)
    return (
        tables[0]
        if trials is None
        else pd.concat(tables.values(), keys=trials, names=[trials.name])
    )


def _spatial_fields(modes: Any) -> Any:
    if isinstance(modes, np.ndarray):
        dims = [*(f"axis_{axis}" for axis in range(modes.ndim - 1)), "mode"]
        modes = xr.DataArray(modes, {"mode": np.arange(1, modes.shape[-1] + 1)}, dims)
    return modes if isinstance(modes, xr.Dataset) else {"spatial_modes": modes}


def _forecast_fields(parts: Sequence[Any], layout: Layout) -> dict[Any, dict[str, Any]]:
    """For each variable, or for None if there is one, its forecast and any bounds as DataArrays."""
    named = dict(zip(("forecast", "lower", "upper"), parts, strict=False))
    return {
        name: {k: _forecast_field(v if name is None else v[name], layout) for k, v in named.items()}
        for name in layout.variables or [None]
    }


def _variable_name(variable: Any, part: str) -> str:
    return part if variable is None else f"{variable}_{part}".removesuffix("_forecast")


def _forecast_table(fields: dict[Any, dict[str, Any]], layout: Layout) -> pd.DataFrame:
    tables = []
    for name, parts in fields.items():
        own, forecast = getattr(layout, "parts", {}).get(name, layout), parts["forecast"]
        table = forecast_table(parts, getattr(own, "time_dim", None) or forecast.dims[0])
        tables.append(table.add_prefix(f"{name} " * (name is not None and forecast.ndim > 1)))
    return pd.concat(tables, axis=1)


def _forecast_field(forecast: Any, layout: Layout) -> Any:
    """A forecast that follows `layout` as a DataArray; unless it is one, with time first."""
    if isinstance(forecast, xr.DataArray):
        time = next(iter(getattr(layout, "parts", {"": layout}).values())).time_dim
        # Trials that end at unlike times have their forecasts along the steps ahead.
        ragged = time not in forecast.dims
        return forecast.swap_dims(step=time).drop_vars("step") if ragged else forecast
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
