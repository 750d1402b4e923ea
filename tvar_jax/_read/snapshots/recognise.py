"""Whether files are snapshots, when the caller has not said."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, islice
from pathlib import Path

from tvar_jax._read.base import Frame, Request, families, named_axes, option
from tvar_jax._read.snapshots.frames import aligned, column_names, frames_in, in_columns
from tvar_jax._read.snapshots.places import repeated_axes, tells_apart
from tvar_jax._support import InputError, pd

_LARGEST = 2**28  # bytes of a file that is read only to find this out
_COMPARED = 3  # so that one odd frame does not hide what the others are


def _share_places(first: Frame, second: Frame) -> bool:
    """Whether two frames have the same coordinates, and other values on them."""
    if len(names := column_names(first, second)):
        return "y" in names
    try:
        second = aligned(in_columns(second, names), first, Path(), Path())
    except InputError:
        return False
    arrays = first.arrays
    fixed = [title for title, values in arrays.items() if second.arrays[title] is values]
    # One column that is not named for a place may as well be the time.
    axes = {axis: t for axis, t in named_axes(arrays).items() if t in fixed or axis != "z"}
    axes = axes or ({} if len(axes := repeated_axes(arrays, fixed)) < 2 else axes)
    return len(axes) < len(arrays) and tells_apart([arrays[title] for title in axes.values()])


def are_snapshots(paths: Sequence[Path], folder: bool, request: Request) -> bool:
    """They are if they repeat their coordinates, or are arrays that could not be joined otherwise.

    `folder` tells whether the caller named their folder, and not the files.
    """
    if paths[0].stat().st_size > _LARGEST and len(paths) > 1:
        return False
    frames: list[Frame] = []
    trial = replace(request, notes=[], drop=())
    try:
        for _, frame in islice(frames_in(families(paths)[0], trial), _COMPARED):
            if frame.timed_rows or isinstance(frame.time, pd.Timestamp):
                return False
            frames.append(frame)
    except InputError:
        pass  # Whichever way the files are then read, that will name the fault.
    if len(paths) == 1 and frames and not request.time:
        return len(frames) > 1 or len(named_axes(frames[0].arrays)) > 1
    if any(_share_places(*pair) for pair in combinations(frames, 2)):
        return True
    shapes = [[a.shape for a in frame.arrays.values() if a.ndim > 1] for frame in frames]
    alike = len(frames) > 1 and bool(shapes[0]) and shapes[0] in shapes[1:]
    told = request.time_axis is not None or bool(request.time)
    if not alike or told or not (folder or (len(shapes[0]) > 1 and request.variable is None)):
        return False
    request.notes.append(
        f"Each file was taken for one time, of shape {shapes[0][0]}. Set "
        f"{option('snapshots', True)} to confirm, or {option('snapshots', False)} if each holds "
        "many times."
    )
    return True
