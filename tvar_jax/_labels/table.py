"""The layout of pandas data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from tvar_jax._labels.areas import cosine
from tvar_jax._labels.axes import check_not_empty, resolve_axes
from tvar_jax._labels.layout import Layout
from tvar_jax._labels.pairing import label_order
from tvar_jax._labels.values import is_absent, is_real, on_timeline
from tvar_jax._support import InputError, is_instance, listing, pd, quoted
from tvar_jax._time import Timeline, clock_of, is_dates, regularise, show


@dataclass(frozen=True, eq=False, kw_only=True)
class TableLayout(Layout):
    """A DataFrame's or a Series' labels."""

    kind: ClassVar[str] = "pandas"

    timeline: Timeline
    columns: pd.Index  # the labels of the series, whichever axis they lay along
    is_series: bool
    attrs: dict[Any, Any]

    def data(self, matrix: np.ndarray, start: int) -> Any:
        """Label `matrix` (n_series, k) like the input, at the k times from position `start`."""
        return self._table(matrix, self.timeline.span(start, matrix.shape[1]))

    def spatial(self, matrix: np.ndarray, name: str = "mode", first: int = 1) -> pd.DataFrame:
        """Label `matrix` (n_series, R): one row a series, one column a `name`."""
        return pd.DataFrame(matrix, self.columns.copy(), _numbered(name, matrix.shape[1], first))

    def temporal(self, matrix: np.ndarray, start: int, name: str = "mode") -> pd.DataFrame:
        """Label `matrix` (k, m): one row a time from position `start`, one column a `name`."""
        times = self.timeline.span(start, len(matrix))
        return pd.DataFrame(matrix, times, _numbered(name, matrix.shape[1]))

    def _table(self, matrix: np.ndarray, times: pd.Index) -> Any:
        if self.is_series:
            table = pd.Series(matrix[0], times, name=self.columns[0])
        elif self.time_axes == (0,):
            table = pd.DataFrame(matrix.T, times, self.columns.copy())
        else:
            table = pd.DataFrame(matrix, self.columns.copy(), times)
        table.attrs = self.attrs
        return table

    def restore(self, matrix: np.ndarray, original: Any) -> Any:
        """`data` for the whole timeline, with the times spelt as in the `original`."""
        if isinstance(original, pd.Series) and not self.is_series:
            return pd.Series(matrix[:, 0], original.index, name=original.name)
        if isinstance(original, pd.DataFrame | pd.Series):
            # Times that were text or date objects stay so, unless rows had to be added.
            given = original.axes[self.time_axes[0]]
            if len(given) == self.n_times and clock_of(given) != clock_of(self.timeline.labels):
                return self._table(matrix, given[np.argsort(regularise(given, self.timeline)[1])])
        return self.data(matrix, 0)

    def series_label(self, series: int) -> str:
        """A series' label, for a table."""
        return str(self.columns[series])

    def _name_series(self, place: tuple[int, ...]) -> str:
        return f"series {quoted(self.columns[place[0]])}"

    def _areas(self) -> np.ndarray:
        for level, name in enumerate(self.columns.names):
            if str(name).lower() in ("lat", "latitude"):
                return cosine(self.columns.get_level_values(level).to_numpy(np.float64))
        return super()._areas()

    def _align_weights(self, weights: Any) -> Any:
        if is_instance(weights, "xarray", "DataArray") and weights.ndim == 1 and weights.indexes:
            weights = weights.to_series()
        if isinstance(weights, pd.DataFrame) and 1 in weights.shape:
            weights = weights.iloc[:, 0] if weights.shape[1] == 1 else weights.iloc[0]
        if isinstance(weights, dict):
            weights = pd.Series(weights)
        if not isinstance(weights, pd.Series):
            return weights
        order = label_order(self.columns, weights.index, "The weights", spare=True)
        return weights.to_numpy() if order is None else weights.to_numpy()[order]

    def flat_labels(self) -> pd.Index:
        return self.columns

    def _by_label(self, values: Any, layout: Self) -> Any:
        if self.is_series and layout.n_series == 1:
            return values
        order = label_order(self.columns, layout.columns, "The new data")
        return values if order is None else values[order]


def _numbered(name: str, count: int, first: int = 1) -> list[str]:
    return [f"{name}_{number}" for number in range(first, first + count)]


def unwrap_table(data: Any, time_axis: Any, known: Layout | None = None) -> tuple[Any, Layout]:
    """`unwrap` for a DataFrame or Series; `known` is the layout of a fit that it must suit."""
    check_not_empty(data.shape)
    if isinstance(known, TableLayout):
        if data.ndim == 1 and known.n_series > 1:
            data = _single_time(data, known)
        time_axis = known.time_axes[0] if data.ndim == 2 else 0
    axes = resolve_axes(
        0 if time_axis is None else time_axis, data.ndim, _axis_names(data, time_axis)
    )
    if len(axes) > 1:
        raise InputError("A table has one axis of time. Pass time_axis=0 or time_axis=1.")
    if data.ndim == 1:
        frame = data.to_frame().set_axis(pd.Index([data.name], tupleize_cols=False), axis=1)
    else:
        frame = data.T if axes == (1,) else data
    if time_axis is None and is_dates(frame.columns) and not is_dates(frame.index):
        raise InputError(
            "The dates of this table run across its columns, but time is taken from the index. "
            "Pass time_axis=1, or transpose the table."
        )
    values = table_numbers(frame).T
    timeline, positions = regularise(frame.index, known.timeline if known else None)
    layout = TableLayout(
        space_shape=(frame.shape[1],),
        time_axes=axes,
        time_shape=(len(timeline.labels),),
        timeline=timeline,
        columns=frame.columns.copy(),
        is_series=data.ndim == 1,
        attrs=dict(data.attrs),
    )
    return on_timeline(values, positions), layout


def _axis_names(data: Any, wanted: Any) -> tuple[Any, ...]:
    """What each axis is called: its own name if that is the one wanted, or else pandas' word."""
    words = ("index", "columns")
    return tuple(
        wanted if isinstance(wanted, str) and axis.name == wanted else word
        for axis, word in zip(data.axes, words, strict=False)
    )


def _single_time(row: pd.Series, known: TableLayout) -> pd.DataFrame:
    """One row of a table, as `table.iloc[-1]` gives it, as a table again."""
    frame = row.to_frame()
    return frame.T if known.time_axes == (0,) else frame


def table_numbers(frame: pd.DataFrame) -> np.ndarray:
    """The values (T, N), a view if all columns share a NumPy dtype."""
    dtypes = set(frame.dtypes)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
        return frame.to_numpy(np.result_type(*dtypes))
    values = np.empty(frame.shape, order="F")
    faults = {}
    for number, (label, column) in enumerate(frame.items()):
        if column.dtype.kind in "biuf":
            values[:, number] = column.to_numpy(np.float64, na_value=np.nan)
            continue
        cells = column.to_numpy(object)
        wrong = [at for at, cell in enumerate(cells) if not (is_real(cell) or is_absent(cell))]
        if wrong:
            faults[label] = _first_fault(column, wrong)
        else:
            values[:, number] = [np.nan if is_absent(cell) else cell for cell in cells]
    if faults:
        label, (cell, time) = next(iter(faults.items()))
        others = [quoted(other) for other in faults][1:]
        also = f" The same goes for {listing(others)}." if others else ""
        raise InputError(
            f"Column {quoted(label)} is not made of real numbers: it holds {quoted(cell)} at row "
            f"{show(time)}.{also} If it is the time, make it the index with "
            f"set_index({quoted(label)}); otherwise drop it, or convert it with pandas.to_numeric."
        )
    return values


def _first_fault(column: pd.Series, wrong: list[int]) -> tuple[Any, Any]:
    """The cell to show: in a column of numbers stored as text, the word that made it text."""
    words = pd.to_numeric(column.iloc[wrong].astype(str), errors="coerce").isna().to_numpy()
    at = wrong[int(words.argmax())]
    return column.iloc[at], column.index[at]
