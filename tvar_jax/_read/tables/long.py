"""Long tables: one row for each time and series."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from tvar_jax._read.base import Request, option
from tvar_jax._read.tables.cells import Column, coded, label
from tvar_jax._read.tables.kinds import Kind, plain
from tvar_jax._read.tables.time_columns import Numbers, usual_kind
from tvar_jax._support import InputError, pd

_KEY_NAME = re.compile(
    r".*(id|code)|(series|station|site|sensor|zone|store|item|cell|node|channel)\b.*"
    r"|lat|lon|latitude|longitude|x|y|level|depth"
)


def may_name_series(column: Column) -> bool:
    """Whether its name is one that columns of that job have."""
    return bool(_KEY_NAME.fullmatch(plain(column.name)))


def _are_whole(values: np.ndarray) -> bool:
    return bool(np.all(values == np.rint(values)) and np.isfinite(values).all())


def _pair(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    pairs = first * (second.max() + 1) + second
    if pairs.max() > 4 * len(pairs):
        return pd.factorize(pairs)[0]
    return np.cumsum(np.bincount(pairs) > 0)[pairs] - 1  # This is several times quicker.


def find_keys(
    index: pd.Index, columns: Sequence[Column], numbers: Numbers, request: Request
) -> list[Column]:
    """The columns that tell apart rows of the same time; none if the table is wide."""
    times = pd.factorize(index)[0]
    rows, n_times = len(index), times.max() + 1
    if n_times > 0.9 * rows or len(columns) < 2:
        return []
    candidates = {}
    for column in columns:
        worded = usual_kind(column) != Kind.NUMBER
        hinted = may_name_series(column)
        if column.name != request.variable and (worded or hinted or _are_whole(numbers(column))):
            codes = coded(column.cells)[0]
            # Readings may be whole numbers too, but few of them recur at most times.
            if codes.max() < rows / 2 and (
                worded or hinted or (codes.max() + 1) * n_times < 2 * rows
            ):
                candidates[column] = (codes, worded, hinted)

    keys: list[Column] = []
    groups = times
    while candidates and groups.max() + 1 < rows and len(keys) < len(columns) - 1:
        split = {column: _pair(groups, codes) for column, (codes, _, _) in candidates.items()}
        # A flag that happens to separate one repeated row does not name a series.
        useful = [column for column in split if split[column].max() + 1 > 1.1 * (groups.max() + 1)]
        if not useful:
            break
        best = max(useful, key=lambda c: (any(candidates[c][1:]), split[c].max(), candidates[c][1]))
        keys.append(best)
        groups = split[best]
        del candidates[best]
    return sorted(keys, key=lambda column: column.position)


def series_names(keys: Sequence[Column]) -> tuple[np.ndarray, pd.Index]:
    """The number of each row's series, and the series' names in order of appearance."""
    codes, names = np.zeros(len(keys[0].cells), int), [""]
    for key in keys:
        own, distinct = coded(key.spelling() if key.spelling else key.cells)
        spelt = key.is_text or key.spelling
        texts = [label(str(name)) if spelt else f"{name:.15g}" for name in distinct]
        codes, pairs = pd.factorize(codes * len(texts) + own)
        parts = zip(*np.divmod(pairs, len(texts)), strict=True)
        names = [" ".join(filter(None, (names[i], texts[j]))) for i, j in parts]
    merged, distinct = pd.factorize(np.array(names, object))
    return merged[codes], pd.Index(distinct.tolist())


def varies_within(values: np.ndarray, codes: np.ndarray) -> bool:
    """Whether a column changes within a series, as a reading does and a latitude does not."""
    seen, some = ~np.isnan(values), np.zeros(codes.max() + 1)
    some[codes[seen]] = values[seen]
    return bool(np.any(seen & (values != some[codes])))


def pivot(
    index: pd.Index,
    codes: np.ndarray,
    names: pd.Index,
    values: np.ndarray,
    lines: np.ndarray,
    duplicates: str | None,
) -> pd.DataFrame:
    """Times by series, with NaN where a pair has no row."""
    times, distinct = pd.factorize(index)
    if "" in names:
        row = (codes == names.get_loc("")).argmax()
        raise InputError(f"row {lines[row]} names no series. Fill in the name, or remove the row.")
    pairs = times * len(names) + codes
    size = len(distinct) * len(names)
    once = size <= 4 * len(pairs) and np.bincount(pairs).max() == 1
    repeated = np.zeros(0, bool) if once else pd.Index(pairs).duplicated()
    if repeated.any():
        settled = pd.Series(values).groupby(pairs).transform(duplicates or "first").to_numpy()
        repeated &= (settled != values) & ~np.isnan(values) & (not duplicates)
        values = settled
    if repeated.any():
        row = repeated.argmax()
        raise InputError(
            f"rows {lines[(pairs == pairs[row]).argmax()]} and {lines[row]} both give "
            f"{names[codes[row]]!r} at {index[row]}. Choose with {option('duplicates')}, name "
            f"every column that tells series apart in {option('series')}, or if the clocks went "
            f"back set {option('timezone')}."
        )
    if size > max(100 * len(values), 10**7):
        raise InputError(
            f"its {len(values)} rows would fill under 1% of {len(distinct)} times by {len(names)} "
            f"series. Round the times to a common step, or check {option('series')}."
        )
    matrix = np.full((len(distinct), len(names)), np.nan)
    matrix[times, codes] = values
    return pd.DataFrame(matrix, index=distinct.rename(index.name), columns=names, copy=False)
