"""Preparing other data in the way that a fit's own was."""

from typing import Any, NamedTuple

import numpy as np

from tvar_jax._arrays import fetch
from tvar_jax._errors import InputError
from tvar_jax._fitting._intake import is_dask, refuse_infinity
from tvar_jax._fitting._state import State
from tvar_jax._labels import Layout
from tvar_jax._memory import host_memory, require_memory
from tvar_jax._prepare._completion import Completion, fill
from tvar_jax._prepare._empty_times import interpolate
from tvar_jax._prepare._survey import as_floats, survey

_BATCH = 64


class News(NamedTuple):
    """Other data of a fit's series."""

    matrix: np.ndarray  # (n_series, k), in the fit's order of series and with NaN in its gaps
    layout: Layout


def require_room(n_series: int, n_times: int, what: str) -> None:
    """Refuse to build a result of the data's own size when that cannot fit."""
    require_memory(
        3 * 8 * n_series * n_times,
        host_memory(),
        f"{what}, for {n_series:,} series and {n_times:,} times,",
        "Work on a shorter span, or build the part that you need from the modes and amplitudes.",
    )


def read_matching(state: State, layout: Layout, new: Any) -> News:
    """``new``, matched to the series of the fit."""
    values, new_layout = layout.match(new, state.record.missing.tolist())
    require_room(layout.n_series, values.shape[-1], "Holding this data")
    values = np.ma.filled(values.astype(float).compute(), np.nan) if is_dask(values) else values
    matrix = as_floats(fetch(values).reshape(layout.n_series, -1), state.record.missing.tolist())
    refuse_infinity(survey(matrix, (), moments=False), new_layout)
    return News(matrix, new_layout)


def _completion(state: State) -> Completion:
    """The model that filled the fit's own gaps, or if it had none, one made of its modes."""
    if state.completion is not None:
        return state.completion
    amplitudes = state.record.amplitudes
    covariance = np.atleast_2d(np.cov(amplitudes.T, bias=True))
    return Completion(state.params.W, amplitudes.mean(axis=0), covariance, state.record.unexplained)


def without_gaps(state: State, S: np.ndarray) -> np.ndarray:
    """Fill the NaN in the prepared S (kept series, k), as the fit filled its own."""
    gaps = np.isnan(S)
    empty = gaps.all(axis=0)
    if empty.all():
        raise InputError("Every value of the new data is missing. Give data that has values.")
    if len(holed := np.flatnonzero(gaps.any(axis=0) & ~empty)):
        S, model = S.copy(), _completion(state)
        # Batches of one length share one compiled program, however long the data is.
        for times in np.resize(holed, (-(-len(holed) // _BATCH), _BATCH)):
            S[:, times] = fill(model, S[:, times])
    if not empty.any():
        return S
    record = state.record
    if record.level.size:
        return interpolate(S, empty, record.level, record.persistence)
    return interpolate(S, empty, state.params.W @ record.amplitudes.mean(axis=0), 1.0)
