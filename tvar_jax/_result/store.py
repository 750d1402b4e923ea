"""The saved form of a fit: one .npz of plain arrays, named ``part.field``."""

import math
import os
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from tvar_jax._dynamics import Tracker, Transition
from tvar_jax._forecasts import Bands, Forecaster
from tvar_jax._labels import Layout, layout_from_arrays, layout_to_arrays
from tvar_jax._prepare import Completion, Scaling
from tvar_jax._result.migrations import migrate
from tvar_jax._result.state import Bounds, Choices, Outlook, Record, State
from tvar_jax._support import InputError, host_memory, replacing, require_memory
from tvar_jax.core import Params, Smooth, Switching
from tvar_jax.core._internal import has_level

# Any change to the fields of these parts, or to the layout's arrays, needs a new version, a
# migration from the old one in ``_migrations``, and a saved fit of each version among the tests.
FORMAT_VERSION = 2
_FORMAT = "tvar_jax.Fit"
_PARTS: dict[str, Any] = {
    "params": Params,
    "record": Record,
    "scaling": Scaling,
    "completion": Completion,
    "smooth": Smooth,
    "switching": Switching,
    "tracker": Tracker,
    "transition": Transition,
    "outlook": Outlook,
    "choices": Choices,
    "bounds": Bounds,
    "forecaster": Forecaster,
    "bands": Bands,
}
_DAMAGE = (zipfile.BadZipFile, zlib.error, tokenize.TokenError, EOFError, ValueError, RuntimeError)


def write(state: State, layout: Layout, path: str | os.PathLike[str]) -> None:
    """Write to exactly ``path``, which holds the old file or the new one at every moment."""
    arrays: dict[str, Any] = {"format": _FORMAT, "format_version": FORMAT_VERSION}
    names = {kind: name for name, kind in _PARTS.items()}
    for part in state:
        if part is not None:
            fields = part._asdict() if isinstance(part, tuple) else vars(part)  # type: ignore[attr-defined]
            arrays |= {f"{names[type(part)]}.{field}": value for field, value in fields.items()}
    arrays |= {f"layout.{name}": value for name, value in layout_to_arrays(layout).items()}
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)


def _arrays(path: Path) -> dict[str, np.ndarray]:
    """The file's arrays, if it is a fit of a version that can be read."""
    foreign = InputError(
        f"{path} is not a saved fit. Give a file written by Fit.save or by tvar-jax fit. "
        "In Python, tv.read reads data."
    )
    with path.open("rb") as file:
        if file.read(2) not in (b"PK", b"P", b""):
            raise foreign
        with np.lib.npyio.NpzFile(file, allow_pickle=False) as stored:
            if "format" not in stored:
                raise foreign
            _check_sizes(zipfile.ZipFile(file))
            if str(stored["format"]) != _FORMAT:
                raise foreign
            version = int(stored["format_version"])
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this tvar_jax reads versions up to "
                    f"{FORMAT_VERSION}. Upgrade tvar_jax to open it."
                )
            return migrate(dict(stored), version)


def _check_sizes(archive: zipfile.ZipFile) -> None:
    """Refuse an array that claims more than the file holds, before room is made for it."""
    for member in archive.infolist():
        with archive.open(member) as file:
            npy = np.lib.format
            first = npy.read_magic(file) == (1, 0)
            shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(
                file
            )
        if math.prod(shape) * max(dtype.itemsize, 1) > member.file_size:
            raise ValueError(f"{member.filename} claims the shape {shape}, and holds less")
    needed = sum(member.file_size for member in archive.infolist())
    require_memory(
        needed, host_memory(), "Opening this fit", "If it is no such size, it is damaged."
    )


def _assemble(arrays: dict[str, np.ndarray]) -> tuple[State, Layout]:
    def fields(part: str) -> dict[str, np.ndarray]:
        prefix = f"{part}."
        return {key[len(prefix) :]: arrays[key] for key in arrays if key.startswith(prefix)}

    parts = {
        name: kind(**{key: value if value.ndim else value.item() for key, value in found.items()})
        for name, kind in _PARTS.items()
        if (found := fields(name))
    }
    dynamics = parts.get("smooth", parts.get("switching"))
    extras = [parts[name] for name in ("tracker", "transition", "outlook", "choices") if dynamics]
    if "forecaster" in parts or "bands" in parts:
        extras += [parts["forecaster"], parts["bands"]]
    params, record, scaling = parts["params"], parts["record"], parts["scaling"]
    bounds = parts.get("bounds", Bounds())
    state = State(params, record, scaling, parts.get("completion"), bounds, dynamics, *extras)
    layout = layout_from_arrays(fields("layout"))
    _check_shapes(state, layout)
    return state, layout


def _check_shapes(state: State, layout: Layout) -> None:
    (W, G, V, X), n, T = state.params, int(state.scaling.kept.sum()), layout.n_times
    R, P, d = W.shape[1], V.shape[1], T - len(X)
    found = [a.shape for a in (W, G, V, state.record.amplitudes, state.scaling.kept)]
    core = R, X.shape[1] * (P + has_level(state.params))
    wanted = [(n, R), core, (d * (R if state.dynamics else n), P), (T, R), (layout.n_series,)]
    if model := state.model:
        q = len(model.transition.shift)
        found += [a.shape for a in (*model.transition, *model.tracker[1:4])]
        wanted += [(q, q), (q, R), (P, q), (q, q), (T, R), (T,), (T,)]
    if (forecaster := state.forecaster) and state.bands:
        K = len(forecaster.knots)
        found += [forecaster.mode_weights.shape[1:2], forecaster.remainder.shape[:1]]
        found += [a.shape for a in (forecaster.group, forecaster.errors, state.bands.scale)]
        wanted += [(R,), (n,), (n,), (2, K), (n, K)]
    if found != wanted:
        raise ValueError("its arrays do not agree in shape")


def read(path: str | os.PathLike[str]) -> tuple[State, Layout]:
    """The inverse of ``write``."""
    path = Path(path).expanduser()
    try:
        return _assemble(_arrays(path))
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror or error}. Give the path of a saved fit.npz."
        ) from error
    except (*_DAMAGE, KeyError, TypeError, IndexError, AttributeError, MemoryError) as error:
        raise InputError(
            f"{path} is truncated or damaged ({type(error).__name__}: {error}). "
            "Copy it again from its source, or repeat the fit."
        ) from error
