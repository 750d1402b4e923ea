"""Stack the frames of snapshots into a DataArray, or a Dataset of several variables."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from tvar_jax._labels import as_dataset
from tvar_jax._read.base import (
    VALIDITY,
    Absent,
    Arrays,
    Frame,
    Request,
    dask_array,
    families,
    is_bookkeeping,
    mapped_as_dask,
    mask,
    name_and_units,
    named,
    named_axes,
    option,
    warn_of_undeclared,
)
from tvar_jax._read.snapshots.frames import aligned, column_names, frames_in, in_columns
from tvar_jax._read.snapshots.numbering import times_of
from tvar_jax._read.snapshots.places import placed, repeated_axes
from tvar_jax._support import InputError, host_memory, naming, require_memory, xr

_PIVLAB_VALID = (1, 3)  # 0 is masked, and 2 was rejected


def _gathered(paths: Sequence[Path], request: Request) -> tuple[list[Path], list[Frame]]:
    """Every frame, with its file. An array that is the same in all is one object."""
    stream = frames_in(paths, request)
    opening = list(islice(stream, 2))
    if len(opening) < 2:
        raise InputError(
            f"{paths[0]} holds one time. Name a file for each time, or their folder. If its rows "
            f"are times, set {option('snapshots', False)}."
        )
    names, origin = column_names(opening[0][1], opening[1][1]), opening[0][0]
    held = [each for each in opening[0][1].arrays.values() if not isinstance(each, np.memmap)]
    needed = 2 * len(paths) * sum(each.nbytes for each in held)
    remedy = f"Read fewer, or store them as .npy or netCDF and set {option('stream', True)}."
    require_memory(needed, host_memory(), f"Reading {len(paths):,} snapshots", remedy)
    sources: list[Path] = []
    frames: list[Frame] = []
    for path, frame in chain(opening, stream):
        frame = in_columns(frame, names)
        frame = frame._replace(arrays=_without(frame.arrays, request.drop))
        frames.append(aligned(frame, frames[0], path, origin) if frames else frame)
        sources.append(path)
    return sources, frames


def _without(arrays: Arrays, dropped: Sequence[str]) -> dict[str, np.ndarray]:
    titles = named(arrays, dropped)
    return {title: values for title, values in arrays.items() if title not in titles}


def _variables(first: Frame, places: set[str], fixed: list[str], request: Request) -> list[str]:
    """The columns that were asked for, or else those that change with time."""
    titles = [t for t, v in first.arrays.items() if v.dtype.kind in "biuf" and t not in places]
    if request.variables:
        chosen = [named(titles, [wanted]) for wanted in request.variables]
        if not all(chosen):
            raise Absent(
                f"The snapshots have no variable {request.variables[chosen.index([])]!r}. Set "
                f"{option('variable')} to some of {naming(titles)}."
            )
        return list(dict.fromkeys(chain(*chosen)))
    fields = [t for t in titles if not is_bookkeeping(t)]
    chosen_fields = [title for title in fields if title not in fixed] or fields
    if not chosen_fields:
        raise InputError(
            f"The snapshots hold only {naming(first.arrays)}. Export their values too."
        )
    left = [t for t in titles if t not in chosen_fields and np.ptp(first.arrays[t] + 0.0) != 0]
    if left:
        request.notes.append(
            f"Left out of the snapshots as flags, or as the same at every time: {naming(left)}. "
            f"Name them in {option('drop')} to confirm, or the wanted ones in {option('variable')}."
        )
    return chosen_fields


def _invalid(frames: list[Frame], title: str) -> np.ndarray | None:
    """The vectors (T, ...) that a column of marks calls invalid, or None if it is no such."""
    name = name_and_units(title)[0].lower()
    piv = {"u", "v"} <= {name_and_units(each)[0].lower() for each in frames[0].arrays}
    if not is_bookkeeping(title) or frames[0].arrays[title].dtype.kind not in "biuf":
        return None
    marks = np.stack([frame.arrays[title] for frame in frames])
    if VALIDITY.fullmatch(name):
        return marks <= 0
    if "vector" in name:
        return ~np.isin(marks, _PIVLAB_VALID)
    # OpenPIV sets these where a vector is bad. Others set a mask where it is good, as most are.
    rare = piv and name in ("flag", "flags", "mask") and np.mean(marks != 0) < 0.5
    return marks != 0 if rare else None


def _stacked(frames: list[Frame], title: str, marks: Arrays, request: Request) -> Any:
    """One variable (T, ...), with NaN where it is missing or where `marks` call it invalid."""
    parts = [frame.arrays[title] for frame in frames]
    if any(part.dtype.kind not in "biuf" for part in parts):
        raise InputError(
            f"{title!r} is text in some snapshots. Correct it, or set {option('drop')}."
        )
    if all(isinstance(part, np.memmap) for part in parts):
        values = dask_array().stack([mapped_as_dask(part, None) for part in parts])
    else:
        values = np.stack(parts)
    given = request.missing_in.items()
    own = [n for name, some in given if title in named(frames[0].arrays, [name]) for n in some]
    values = mask(values, [*request.missing_numbers, *own])
    for flag, invalid in marks.items():
        if flag != title and invalid.shape == values.shape and 0 < invalid.mean() < 1:
            values = np.where(invalid, np.nan, values)
            request.notes.append(
                f"{invalid.sum():,} values that {flag!r} marks as invalid are gaps. To keep them, "
                f"set {option('drop', flag)}."
            )
    warn_of_undeclared(values, request)
    return values


def _family(paths: Sequence[Path], request: Request) -> list[xr.DataArray]:
    """The variables in files that differ only in their number."""
    sources, frames = _gathered(paths, request)
    times = times_of(sources, [frame.time for frame in frames], request)
    order = np.argsort(times.values)
    frames, first = [frames[k] for k in order], frames[0]
    fixed = [t for t, v in first.arrays.items() if all(frame.arrays[t] is v for frame in frames)]
    axes = {axis: title for axis, title in named_axes(first.arrays).items() if title in fixed}
    axes = axes or repeated_axes(first.arrays, fixed)
    titles = _variables(first, set(axes.values()), fixed, request)
    labels = [first.arrays[title] for title in fixed if first.arrays[title].dtype == object]
    names = [name_and_units(title)[0] for title in titles]
    unnamed = re.sub(r"^[\W\d_]+|[\W\d_]+$", "", paths[0].name.partition(".")[0]) or "values"
    marks = {t: found for t in first.arrays if (found := _invalid(frames, t)) is not None}
    variables = []
    for title, name in zip(titles, names, strict=True):
        field = placed(_stacked(frames, title, marks, request), axes, first.arrays)
        if labels and field.dims[1:] in (("point",), ("axis_0",)):
            field = field.rename({field.dims[1]: "point"}).assign_coords(
                point=labels[0].astype(str)
            )
        field.name = (name if names.count(name) == 1 else title) or unnamed
        variables.append(field.assign_attrs(name_and_units(title)[1]))
    return [field.assign_coords(time=times[order]) for field in variables]


def read_snapshots(paths: Sequence[Path], request: Request) -> xr.DataArray | xr.Dataset:
    """The variables of files that hold one time each. Files such as u_1 and v_1 share a time."""
    groups = families(paths)
    if len(groups) > 1 and request.variables:
        everything = [v for group in groups for v in _family(group, request.without_variables())]
        chosen = named((str(v.name) for v in everything), request.variables)
        variables = [v for v in everything if str(v.name) in chosen]
        if not variables:
            raise Absent(
                f"Set {option('variable')} to some of {naming(v.name for v in everything)}."
            )
    else:
        variables = [variable for group in groups for variable in _family(group, request)]
    if len({variable.name for variable in variables}) < len(variables):
        raise InputError(
            f"{groups[0][0].name} and {groups[1][0].name} begin two runs of the same variables. "
            "Name one run with a pattern, such as 'run1_*'."
        )
    return variables[0] if len(variables) == 1 else as_dataset(variables)
