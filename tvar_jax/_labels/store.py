"""The saved form of a layout: one JSON text, and the arrays to which it refers by name.

JSON's own values stand for themselves. Any other is an object {"type": ..., "value": ...}. Saved
fits must open for ever, so a type may be added here, but never changed or removed.
"""

import datetime
import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tvar_jax._labels.field import FieldLayout
from tvar_jax._labels.layout import Layout
from tvar_jax._labels.store_labelled import put_together, take_apart
from tvar_jax._labels.table import TableLayout
from tvar_jax._labels.trial_axis import TrialAxis
from tvar_jax._labels.trials import TrialsLayout
from tvar_jax._labels.variables import VariablesLayout
from tvar_jax._support import InputError
from tvar_jax._time import Timeline

_TEXT = "json"
_DATETIME_FIELDS = ("year", "month", "day", "hour", "minute", "second", "microsecond")


def layout_to_arrays(layout: Layout) -> dict[str, np.ndarray]:
    """A layout's fields as arrays, none of which needs pickle."""
    arrays: dict[str, np.ndarray] = {}
    text = json.dumps({name: encode(value, arrays) for name, value in layout.state().items()})
    return {_TEXT: np.frombuffer(text.encode("ascii"), np.uint8), **arrays}


def layout_from_arrays(arrays: Mapping[str, np.ndarray]) -> Layout:
    """The inverse of `layout_to_arrays`."""
    try:
        stored = json.loads(arrays[_TEXT].tobytes())
        return _build({name: decode(value, arrays) for name, value in stored.items()})
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise InputError(
            f"The labels of the saved fit cannot be read ({type(error).__name__}: {error}). The "
            "file is damaged or comes from a newer tvar_jax: upgrade, or fit the data again."
        ) from error


def _build(state: dict[str, Any]) -> Layout:
    kind = state.pop("kind")
    if kind == "array":
        return Layout(**state)

    timeline = state["timeline"] = state["timeline"] and Timeline.from_state(state["timeline"])
    if kind == "pandas":
        return TableLayout(**state)
    if kind == "trials":
        state["timelines"] = tuple(
            each and Timeline.from_state(each) for each in state["timelines"]
        )
        state["one"], state["axis"] = _build(state["one"]), TrialAxis(*state["axis"])
        return TrialsLayout(**state)

    if kind == "variables":
        parts = {
            name: replace(_build(part), timeline=timeline) for name, part in state["parts"].items()
        }
        return VariablesLayout.of(parts, state["attrs"])
    return {"xarray": FieldLayout}[kind](**state)


def encode(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """`value` as JSON, with its arrays added to `arrays`."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    kind, parts = _take_apart(value)
    if kind == "array":
        name = f"array_{len(arrays)}"
        arrays[name] = parts
        return {"type": kind, "value": name}
    return {"type": kind, "value": [encode(part, arrays) for part in parts]}


def decode(stored: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    """The inverse of `encode`."""
    if not isinstance(stored, dict):
        return stored
    if stored["type"] == "array":
        return np.asarray(arrays[stored["value"]])
    return _put_together(stored["type"], [decode(part, arrays) for part in stored["value"]])


def _take_apart(value: Any) -> tuple[str, Any]:
    if isinstance(value, np.ndarray):
        if value.dtype.kind in "OT" or value.dtype.hasobject:
            return "objects", [value.shape, *value.ravel().tolist()]
        return "array", np.asarray(value)
    if isinstance(value, np.generic):
        return "scalar", [value.dtype.str, value.tobytes()]
    if isinstance(value, tuple | list):
        return "tuple" if isinstance(value, tuple) else "list", value
    if isinstance(value, dict):
        return "dict", [part for pair in value.items() for part in pair]
    if isinstance(value, bytes):
        return "bytes", [value.hex()]
    if type(value) in (datetime.date, datetime.time, datetime.datetime):
        return type(value).__name__, [value.isoformat()]
    if type(value) is datetime.timedelta:
        return "timedelta", [value.days, value.seconds, value.microseconds]
    if type(value).__module__.startswith("cftime"):
        fields = [getattr(value, name) for name in _DATETIME_FIELDS]
        return "cftime", [value.calendar, value.has_year_zero, *fields]

    # An object of the user's own class could only be rebuilt by running code, so its text stays.
    return take_apart(value) or ("text", [str(value)])


def _put_together(kind: str, parts: list[Any]) -> Any:
    match kind:
        case "objects":
            return np.fromiter(parts[1:], object, len(parts) - 1).reshape(parts[0])
        case "scalar":
            dtype = np.dtype(parts[0])
            return np.frombuffer(parts[1], dtype)[0] if dtype.itemsize else dtype.type()
        case "tuple":
            return tuple(parts)
        case "list":
            return parts
        case "dict":
            return dict(zip(parts[::2], parts[1::2], strict=True))
        case "bytes":
            return bytes.fromhex(parts[0])
        case "date" | "time" | "datetime":
            return getattr(datetime, kind).fromisoformat(parts[0])
        case "timedelta":
            return datetime.timedelta(*parts)
        case "cftime":
            import cftime

            # xarray wants the calendar's own class, which only a conversion gives.
            date = cftime.num2date(0, "days since 1970-01-01", parts[0], has_year_zero=parts[1])
            return date.replace(**dict(zip(_DATETIME_FIELDS, parts[2:], strict=True)))
        case "text":
            return parts[0]

    return put_together(kind, parts)
