"""Numbers that stand for a missing reading."""

import re
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tvar_jax._labels import packing_doubt
from tvar_jax._read.base.request import Request, option
from tvar_jax._support import InputError, naming

# Runs of nines, the ends of the whole-number types, and huge round numbers.
_CUSTOMARY = re.compile(
    r"-?(99+(\.9+)?|9\.9+e\+\d+|(32767|32768|65535|2\.14748e\+09)|\d(\.\d)?e\+([2-9]\d|\d\d\d))"
)
_FEWEST_VALUES = 8  # distinct ones, for an unusual number to stand apart from them
_SAMPLED = 2**20


def mask(values: Any, sentinels: Sequence[float], tolerance: float = 0.0) -> Any:
    """An array, in memory or in Dask, with NaN for each sentinel."""
    if not sentinels:
        return values
    # Sentinels are rounded as the data was: -99.9 in float32 is not -99.9.
    dtype = np.result_type(values.dtype, np.float32)
    if not isinstance(values, np.ndarray):
        return values.map_blocks(mask, tuple(sentinels), tolerance, dtype=dtype)
    result = np.array(values, dtype)
    with np.errstate(over="ignore"):
        stored = np.array(sentinels, values.dtype if values.dtype.kind == "f" else dtype)
    for sentinel in stored:
        hits = abs(result - sentinel) <= tolerance if tolerance else result == sentinel
        result[hits] = np.nan
    return result


def numbers_of(attribute: Any) -> list[float]:
    """The numbers in an attribute, which may be written as text, or be a word such as 'none'."""
    found = []
    for value in np.ravel(attribute).tolist():
        try:
            found.append(float(value.rstrip("f") if isinstance(value, str) else value))
        except (TypeError, ValueError):
            continue
    return found


def unpacked(values: Any, attributes: Mapping[str, Any], request: Request) -> Any:
    """An array with the fill value and the packing that its attributes declare applied."""
    if values.dtype.kind not in "iuf":
        return values
    given = {
        key: numbers_of(attributes.get(key, []))
        for key in ("_FillValue", "missing_value", "scale_factor", "add_offset")
    }
    stored, values = values.dtype, mask(values, given["_FillValue"] + given["missing_value"])
    if packing := {key: given[key][0] for key in ("scale_factor", "add_offset") if given[key]}:
        values = values * np.float64(packing.get("scale_factor", 1)) + packing.get("add_offset", 0)
        request.notes.extend(filter(None, [packing_doubt(values, stored, packing)]))
    return values


def _with_float32(sentinels: Sequence[float]) -> list[float]:
    """A typed file may have held a sentinel in float32."""
    return [*sentinels, *(float(np.float32(n)) for n in sentinels if 0 < abs(n) < 3e38 and n % 1)]


def mask_table(table: Any, request: Request) -> Any:
    """A DataFrame with the request's sentinels as NaN. Those that it leaves are reported."""
    names = list(map(str, table.columns))
    if unknown := [name for name in request.missing_in if name not in names]:
        raise InputError(
            f"There is no series {unknown[0]!r}. In {option('missing')} name one of "
            f"{naming(names)}."
        )
    values = mask(table.to_numpy(), _with_float32(request.missing_numbers))
    if request.missing_in:
        values = np.array(values)
    for name, sentinels in request.missing_in.items():
        values[:, names.index(name)] = mask(values[:, names.index(name)], _with_float32(sentinels))
    _warn_by_column(values, names, request)
    return type(table)(values, index=table.index, columns=table.columns, copy=False)


def _looks_like_code(value: float) -> bool:
    """Whether a number is a customary code, or is as round as one, such as -200."""
    is_round = value == float(f"{value:.1g}") and not -1 < value < 100
    return is_round or bool(_CUSTOMARY.fullmatch(f"{value:g}"))


def _stands_apart(values: np.ndarray, code: float) -> bool:
    """Whether `code`, the least or greatest of the `values`, lies well beyond the rest."""
    values = values.ravel()
    count, rest = np.count_nonzero(values == code), values[(values != code) & np.isfinite(values)]
    if not rest.size:
        return False
    gap, rest = np.abs(rest - code).min(), rest[:: 1 + rest.size // _SAMPLED]
    distances = np.unique(np.abs(rest - code))
    customary = bool(_CUSTOMARY.fullmatch(f"{code:g}"))
    if customary and gap > (abs(code) / 2 if len(distances) < _FEWEST_VALUES else np.ptp(rest)):
        return True
    if count < 3 - customary or len(distances) < _FEWEST_VALUES:
        return False
    edge = np.quantile(distances, 0.1) - distances[0]
    return bool(gap > max(3 * edge, np.ptp(np.quantile(rest, [0.25, 0.75])) / 2))


def _codes(values: np.ndarray, ends: Sequence[float]) -> list[float]:
    return [end for end in ends if _looks_like_code(end) and _stands_apart(values, end)]


def _ends(values: np.ndarray, axis: int | None) -> np.ndarray:
    ends = np.array([extreme.reduce(values, axis=axis) for extreme in (np.fmin, np.fmax)], float)
    return np.nan_to_num(ends, nan=0, posinf=0, neginf=0).T


def _warn_by_column(values: np.ndarray, names: list[str], request: Request) -> None:
    """Each column is judged alone: 99 may be a code in one and a reading in the next."""
    found: dict[float, list[int]] = {}
    for column, ends in enumerate(_ends(values, 0).tolist() if values.size else []):
        for code in _codes(values[:, column], ends):
            found.setdefault(code, []).append(column)
    for code, columns in found.items():
        number, counts = f"{code:g}", np.count_nonzero(values == code, axis=0)
        remedy = option("missing", code if code % 1 or abs(code) > 1e15 else int(code))
        if counts.sum() > counts[columns].sum():
            name = names[columns[0]]
            remedy = f"missing={{{name!r}: {number}}} (--missing {shlex.quote(f'{name}={number}')})"
            remedy += ", since other columns hold it as a reading"
        request.notes.append(
            f"{number} occurs {counts[columns].sum()} times in "
            f"{naming(names[k] for k in columns)}, far from all other values there. If it marks a "
            f"gap, set {remedy}."
        )


def warn_of_undeclared(values: Any, request: Request) -> None:
    """Report a code that lies far outside all other values of an array."""
    if type(values) is not np.ndarray or values.dtype.kind not in "iuf" or not values.size:
        return
    for code in _codes(values, _ends(values, None).tolist()):
        request.notes.append(
            f"{code:g} occurs {np.count_nonzero(values == code)} times, far from all other "
            f"values. If it marks a gap, set {option('missing', float(f'{code:g}'))}."
        )
