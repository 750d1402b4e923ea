"""The two forms that a table passes through: a grid of text, then named columns."""

import datetime
import functools
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tvar_jax._support import pd

TEXT = np.dtypes.StringDType()


@dataclass(frozen=True)
class Grid:
    """The rows of a text file or a sheet, as trimmed text."""

    cells: np.ndarray  # (rows, columns), padded with ""
    lines: np.ndarray  # (rows,) where each row stands in the file, from 1
    widths: np.ndarray  # (rows,) how many fields each row had
    separator: str  # " " for runs of blanks, "" for a sheet

    def rows(self, which: Any) -> "Grid":
        """Some of the rows."""
        if isinstance(which, np.ndarray) and which.all():
            return self
        return Grid(self.cells[which], self.lines[which], self.widths[which], self.separator)


class Coded:
    """Text that repeats, kept as its distinct cells. It stands in for the array of them all."""

    dtype = TEXT

    def __init__(self, codes: np.ndarray, distinct: np.ndarray) -> None:
        self.codes, self.distinct = codes, distinct  # (rows,), and (k,) as they first occur

    @functools.cached_property
    def _all(self) -> np.ndarray:
        return self.distinct[self.codes]

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> Any:
        return self.distinct[self.codes[rows]]

    def __eq__(self, other: object) -> Any:
        return (
            (self.distinct == other)[self.codes] if isinstance(other, str) else self._all == other
        )

    __hash__ = None  # type: ignore[assignment]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self._all, dtype, copy=copy)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # NumPy must find ``__array__``, and no other protocol.
            raise AttributeError(name)
        return getattr(self._all, name)


def coded(cells: Any) -> tuple[np.ndarray, np.ndarray]:
    """The number (rows,) of each of the `cells` among the distinct ones (k,), and those."""
    if isinstance(cells, Coded):
        return cells.codes, cells.distinct
    plain = cells if cells.dtype.kind == "f" else cells.astype(object)
    return pd.factorize(plain, use_na_sentinel=False)


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table's body."""

    name: str  # "" where it has none
    position: int  # in the file, from 1
    cells: Any  # (rows,) text, or numbers or a pandas index where the format has types
    lines: np.ndarray  # (rows,)
    spelling: Callable[[], Any] | None = None  # reads cells that are numbers again, as text

    @property
    def is_text(self) -> bool:
        """Whether the cells have yet to be parsed."""
        return isinstance(self.cells.dtype, np.dtypes.StringDType)

    @property
    def handle(self) -> str:
        """What a user would call the column in an option."""
        return self.name or str(self.position)

    def cite(self, row: int) -> str:
        """A cell and its place, for a message."""
        title = repr(self.name) if self.name else self.position
        return f"row {self.lines[row]}, column {title} holds {str(self.cells[row])[:60]!r}"


def label(text: str) -> str:
    """A name in composed Unicode, less the apostrophe that kept it from being a formula."""
    guard = r"(?:^|(?<=[;\t\r\n]))'(?='*[\s\"]*[=+\-@＝＋－＠])"
    return re.sub(guard, "", unicodedata.normalize("NFC", text))


def spell(value: Any, mark: str) -> str:
    """A cell as text that reads back exactly, so that sheets and text files share one route."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", mark)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta):
        minutes, milliseconds = divmod(round(1000 * value.total_seconds()), 60_000)
        return f"{minutes // 60}:{minutes % 60:02}:{milliseconds / 1000:06.3f}".removesuffix(".000")
    if isinstance(value, bool):
        return str(int(value))
    return "" if value is None else str(value).strip()


def spread(length: int, count: int) -> np.ndarray:
    """At most `count` positions, evenly spaced over `length`."""
    return np.linspace(0, length - 1, min(length, count)).astype(int)
