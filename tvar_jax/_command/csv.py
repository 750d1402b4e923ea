"""Results of any kind as CSV files that a spreadsheet opens without running their labels."""

import csv
import itertools
import numbers
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

# Where a spreadsheet's separator is a semicolon or a tab, a cell may begin inside a label.
_FORMULA = re.compile(r"""^(?=[ \n]*[\t\r])|(?:^|(?<=[;\t\r\n]))(?=[ \n"]*[=+\-@＝＋－＠])""")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table with one header row. A label that looks like a formula gets an apostrophe."""
    index = table.index
    labels = [_guard_all(index.get_level_values(level)) for level in range(index.nlevels)]
    header = [*map(_guard, index.names), *map(_guard, table.columns)]
    columns = (
        column if column.dtype.kind != "O" else column.map(_guard, "ignore")
        for _, column in table.items()
    )
    words = any(dtype.kind == "O" for dtype in table.dtypes)
    table = pd.concat(columns, axis=1) if words else table
    rows = pd.concat([*labels, table.reset_index(drop=True)], axis=1, ignore_index=True)
    # Python before 3.13 leaves a lone carriage return unquoted, where it would start a new row.
    worded = (each for _, each in rows.items() if each.dtype.kind == "O")
    texts = itertools.chain(header, *worded)
    returns = any("\r" in text for text in texts if isinstance(text, str))
    quoting = csv.QUOTE_NONNUMERIC if returns else csv.QUOTE_MINIMAL
    rows.to_csv(path, header=header, index=False, quoting=quoting, lineterminator="\n")


def _guard_all(labels: pd.Index) -> pd.Series:
    if labels.dtype.kind in "biufM":
        return pd.Series(labels)
    return pd.Series([_guard(label) for label in labels], dtype=object)


def _guard(label: Any) -> Any:
    if isinstance(label, numbers.Real):
        return label
    text = "" if label is None else _text(label)
    return _FORMULA.sub("'", text)


def _text(label: Any) -> str:
    if isinstance(label, tuple):
        return " ".join(_text(part) for part in label)
    return label.decode("utf-8", "replace") if isinstance(label, bytes) else str(label)


def modes_table(modes: Any, row: str, start: int = 0) -> pd.DataFrame:
    """Modes (k, R) as a table. `row` is "time" or "series"; unlabelled rows count from `start`."""
    values = np.asarray(modes).reshape(-1, modes.shape[-1])
    if isinstance(modes, pd.DataFrame):
        index = modes.index
    elif isinstance(modes, np.ndarray) or modes.ndim == 1:
        index = pd.RangeIndex(start, start + len(values))
    else:
        index = _labels(modes, modes.dims[0])
    columns = [f"mode_{number}" for number in range(1, values.shape[1] + 1)]
    table = pd.DataFrame(values, named(index, row), columns)
    places = modes.coords.items() if getattr(modes, "dims", ())[:1] == ("point",) else ()
    return table.assign(**{str(name): at.values for name, at in places if "axis" in at.attrs})


def named(index: pd.Index, name: str) -> pd.Index:
    """The index, with this name if it has none."""
    return index.rename(name) if index.nlevels == 1 and index.name is None else index


def forecast_table(fields: Mapping[str, Any], time: Any) -> pd.DataFrame:
    """DataArrays "forecast", maybe "lower" and "upper", as a row a time and a column a series."""
    forecast = fields["forecast"]
    space = [dim for dim in forecast.dims if dim != time]
    labels = [_labels(forecast, dim) for dim in space]
    if len(space) == 1:
        names = [_text(label) for label in labels[0]]
    else:
        axes = [
            [f"{dim}={_text(at)}" for at in each] for dim, each in zip(space, labels, strict=True)
        ]
        names = [
            " ".join(cell) or str(forecast.name or "forecast") for cell in itertools.product(*axes)
        ]
    suffixes = ["" if part == "forecast" else f"_{part}" for part in fields]
    values = np.stack([each.transpose(time, *space).values for each in fields.values()], axis=-1)
    columns = [name + suffix for name in names for suffix in suffixes]
    return pd.DataFrame(values.reshape(len(values), -1), _labels(forecast, time), columns)


def _labels(field: Any, dim: Any) -> pd.Index:
    """A dimension's index or, as in station files, the names that lie along it."""
    if dim not in field.indexes:
        for coord in field.coords.values():
            if coord.dims == (dim,) and coord.dtype.kind in "OSUT":
                return pd.Index(coord.values, name=coord.name)
    return field.get_index(dim)
