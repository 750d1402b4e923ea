"""The front door for files."""

import codecs
import numbers
import os
import zoneinfo
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tvar_jax._read.base import Request, expand, option
from tvar_jax._read.loading import load
from tvar_jax._support import InputError, warn

_Path = str | os.PathLike[str]
_Names = str | int | Sequence[str | int] | None


def read(
    path: _Path | Iterable[_Path],
    *,
    variable: str | Sequence[str] | None = None,
    sheet: str | int | None = None,
    table: str | int | None = None,
    missing: float | str | Sequence[float | str] | Mapping[str, Any] | None = None,
    time: _Names = None,
    series: _Names = None,
    drop: _Names = None,
    select: Mapping[str, Any] | None = None,
    header: bool | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    time_axis: int | Sequence[int] | None = None,
    trial_axis: int | str | None = None,
    snapshots: bool | None = None,
    duplicates: str | None = None,
    stream: bool | None = None,
) -> Any:
    """Read a data file, or several that continue one another, in a form that `fit` takes.

    Tables (CSV, TSV, spreadsheets, Parquet) give a DataFrame of times by series. netCDF, GRIB, Zarr
    and snapshots give a DataArray, and several variables a Dataset. From .npy, .npz, .mat and HDF5
    comes an array as it was stored. Times keep the file's order.

    What the file leaves open raises `InputError` with the keyword that settles it, and what is
    left out is named in a warning. Nothing is unpickled.

    Args:
        path: a file, a folder, a pattern such as "sst.*.nc", or a list of them.
        variable: the array to read, or the column of values in a long table; or a list of them.
        sheet: a workbook's sheet, by name or by position from 1.
        table: one of several tables in a file or sheet, by title or by position from 1.
        missing: the numbers or words that mark a gap, such as -9999, or numbers by column, such
            as {"speed": 99}. They become NaN.
        time: the column, dimension or array of the times; several columns for a date in parts;
            "none" to take the times in order. Columns go by name or by position from 1.
        series: the columns that name the series in a long or transposed table.
        drop: columns or variables to leave out.
        select: one value to keep of each of some dimensions, such as {"level": 500}.
        header: whether a table has a row of names.
        date_order: "dmy", "mdy" or "ymd".
        timezone: the zone of a table's clock, such as "Europe/Berlin".
        decimal: "." or ",".
        encoding: a text file's encoding, such as "cp1251".
        time_axis: the axis along which bare arrays from several files are joined.
        trial_axis: the column that names a table's trials, or "file" if each file is a trial.
        snapshots: whether each file holds one time. By default they do if they repeat the same
            coordinates.
        duplicates: "first", "last" or "mean", for a time that has different values. Equal repeats
            are always dropped.
        stream: whether netCDF, Zarr and .npy stay on disk, as a Dask-backed DataArray or a
            memory map. By default they do above 512 MB.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "flow.csv")
    ...     _ = file.write_text("Datum;Nord;Ost\\n30.01.2024;1,5;-999\\n31.01.2024;2,5;1.200,5\\n")
    ...     table = read(file, missing=-999)
    >>> table.to_numpy().tolist(), str(table.index[-1].date())
    ([[1.5, nan], [2.5, 1200.5]], '2024-01-31')
    """
    _check("date_order", date_order, ("dmy", "mdy", "ymd"))
    _check("decimal", decimal, (".", ","))
    _check("header", header, (True, False))
    _check("snapshots", snapshots, (True, False))
    _check("duplicates", duplicates, ("first", "last", "mean"))
    _check("stream", stream, (True, False))
    _check_names(encoding, timezone)
    if select is not None and not isinstance(select, Mapping):
        raise InputError(f"select must be a mapping such as {{'level': 500}}, not {select!r}.")
    # fit also takes a dimension's name for its time axis, which bare arrays do not have.
    axes = [int(axis) for axis in _several(time_axis) if isinstance(axis, numbers.Integral)]
    sentinels, by_column = _sentinels(missing)
    request = Request(
        variables=tuple(dict.fromkeys(map(str, _several(variable)))),
        sheet=sheet,
        table=table,
        missing_in=by_column,
        missing_numbers=tuple(value for value in sentinels if isinstance(value, float)),
        missing_words=tuple(value for value in sentinels if isinstance(value, str)),
        time=tuple(map(str, _several(time))),
        series=tuple(map(str, _several(series))),
        drop=tuple(map(str, _several(drop))),
        select=select or {},
        header=header,
        date_order=date_order,
        timezone=timezone,
        decimal=decimal,
        encoding=encoding,
        time_axis=axes[0] if axes else None,
        trial_axis=trial_axis if isinstance(trial_axis, str) else None,
        snapshots=snapshots,
        duplicates=duplicates,
        stream=stream,
    )
    paths = expand(path, request.notes)
    folder = paths[0].parent in _folders(path)
    with np.errstate(invalid="ignore"):  # infinities are for fit to report
        data = load(paths, folder, replace(request, alone=len(paths) == 1))
    # A hundred files of one layout would say the same thing a hundred times.
    for note in {note.partition(": ")[2] or note: note for note in request.notes}.values():
        warn(note)
    return data


def _folders(path: Any) -> list[Path]:
    given = path if isinstance(path, list | tuple) else [path]
    return [Path(each).expanduser() for each in given if isinstance(each, str | os.PathLike)]


def _several(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _check(keyword: str, value: Any, allowed: tuple[Any, ...]) -> None:
    if value is not None and value not in allowed:
        choices = " or ".join(map(repr, allowed))
        raise InputError(f"{option(keyword)} must be {choices}, not {value!r}.")


def _check_names(encoding: str | None, timezone: str | None) -> None:
    try:
        codecs.lookup(encoding or "utf-8")
    except (LookupError, TypeError):
        raise InputError(f"{option('encoding', encoding)} is unknown. Try 'cp1252'.") from None
    try:
        if timezone:
            zoneinfo.ZoneInfo(timezone)
    except (KeyError, ValueError, TypeError, OSError):
        raise InputError(f"{option('timezone', timezone)} is unknown. Try 'Europe/Oslo'.") from None


def _sentinels(missing: Any) -> tuple[list[float | str], dict[str, list[float]]]:
    """Those of all columns, and those of one, which the command writes as NAME=NUMBER."""
    if isinstance(missing, Mapping):
        missing = [
            f"{name}={value}" for name, given in missing.items() for value in _several(given)
        ]
    general: list[float | str] = []
    by_column: dict[str, list[float]] = {}
    for given in _several(missing):
        name, _, number = given.rpartition("=") if isinstance(given, str) else ("", "", "")
        if name and isinstance(value := _sentinel(number), float):
            by_column.setdefault(name, []).append(value)
        else:
            general.append(_sentinel(given))
    return general, by_column


def _sentinel(value: Any) -> float | str:
    """A number, also where the command gives it as text, or else a word."""
    try:
        return float(value.replace("−", "-").replace(",", ".") if isinstance(value, str) else value)
    except (ValueError, TypeError):
        if isinstance(value, str):
            return value.strip()
        raise InputError(f"{option('missing')} takes numbers or words, not {value!r}.") from None
