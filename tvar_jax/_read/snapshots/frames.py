"""The frames of some files, with the same arrays and the same order of points in each."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from tvar_jax._read.base import Arrays, Frame, Request, named_axes, option
from tvar_jax._read.formats import blamed, open_file
from tvar_jax._read.snapshots.places import as_columns
from tvar_jax._support import InputError, naming


def frames_in(paths: Sequence[Path], request: Request) -> Iterator[tuple[Path, Frame]]:
    """Each file's frames in turn."""
    for path in paths:
        with blamed(path, request), ExitStack() as files:
            part = open_file(path, replace(request, snapshots=True), files)
            frames = part if isinstance(part, list) else [Frame({"": np.squeeze(part[...])})]
        yield from ((path, frame) for frame in frames)


def column_names(first: Frame, second: Frame) -> list[str]:
    """Names for the columns of frames that are one matrix each, if those are lists of points."""
    unnamed = list(first.arrays) == list(second.arrays) == [""]
    return as_columns(first.arrays[""], second.arrays[""]) if unnamed else []


def in_columns(frame: Frame, names: list[str]) -> Frame:
    """The frame with its matrix cut into those columns, if it has that many."""
    matrix = frame.arrays.get("")
    if matrix is None or not names or matrix.shape[1:] != (len(names),):
        return frame
    return frame._replace(arrays=dict(zip(names, matrix.T, strict=True)))


def _same(ours: np.ndarray, theirs: np.ndarray) -> bool:
    return np.array_equal(ours, theirs, equal_nan=ours.dtype.kind == theirs.dtype.kind == "f")


def _near(ours: np.ndarray, theirs: np.ndarray) -> bool:
    return bool(np.allclose(ours, theirs, 0, 1e-6 * np.nanmax(np.abs(theirs)), equal_nan=True))


def _mesh_axes(arrays: Arrays, model: Arrays) -> list[str]:
    """The columns that place the points. A height that moves above fixed points is a field."""
    axes = named_axes(model)
    if (z := axes.pop("z", None)) is None:
        return [*axes.values()]
    ground = [*axes.values()]
    if len(ground) > 1 and np.ptp(model[z]) and not _near(arrays[z], model[z]):
        places = [model[title].ravel() for title in ground]
        fixed = all(_near(arrays[t], model[t]) and model[t].shape == model[z].shape for t in ground)
        if fixed and np.unique(places, axis=1).shape[1] == model[z].size:
            return ground
    return [*ground, z]


def aligned(frame: Frame, first: Frame, path: Path, origin: Path) -> Frame:
    """`frame` with its points in the order of the `first`, whose arrays serve where they agree."""
    arrays, model = frame.arrays, first.arrays
    if set(arrays) != set(model):
        raise InputError(
            f"{path} holds {naming(arrays)} and {origin} holds {naming(model)}. Snapshots must "
            f"all hold the same: leave out that file, or name what differs in {option('drop')}."
        )
    for title, values in model.items():
        if arrays[title].shape != values.shape:
            sizes = [" × ".join(map(str, each.shape)) for each in (arrays[title], values)]
            raise InputError(
                f"{path} has {sizes[0]} values{f' of {title!r}' * bool(title)} and {origin} has "
                f"{sizes[1]}. Snapshots must have one shape: leave out that file, or export it "
                "again."
            )
    axes = _mesh_axes(arrays, model)
    if len(axes) < len(model) and not all(_near(arrays[axis], model[axis]) for axis in axes):
        if len({values.shape for values in model.values()}) == 1 == model[axes[0]].ndim:
            ours, theirs = (np.lexsort([each[axis] for axis in axes]) for each in (arrays, model))
            arrays = {title: values[ours[np.argsort(theirs)]] for title, values in arrays.items()}
        if moved := [axis for axis in axes if not _near(arrays[axis], model[axis])]:
            raise InputError(
                f"{path} and {origin} differ in {naming(moved)}, so their points are not the "
                "same. Interpolate them to one mesh, or leave out the places with "
                f"{option('drop')}."
            )
    kept = {t: v if t in axes and len(axes) < len(model) else arrays[t] for t, v in model.items()}
    return frame._replace(
        arrays={t: model[t] if _same(v, model[t]) else v for t, v in kept.items()}
    )
