"""Preparing other data in the way that a fit's own was."""

from typing import Any, NamedTuple

import jax
import numpy as np

from tvar_jax import _dynamics, core
from tvar_jax._compute import fetch, loaded, quick
from tvar_jax._labels import Layout, match
from tvar_jax._prepare import (
    Completion,
    as_floats,
    as_gaps,
    fill,
    interpolate,
    observed_times,
    survey,
    wild_news,
)
from tvar_jax._result.state import State
from tvar_jax._support import InputError, host_memory, require_memory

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
    values, new_layout = match(layout, new, state.record.missing.tolist())
    require_room(layout.n_series, values.shape[-1], "Holding this data")
    matrix = as_floats(
        fetch(loaded(values)).reshape(layout.n_series, -1), state.record.missing.tolist()
    )
    survey(matrix, (), moments=False).refuse_infinity(new_layout.describe)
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


def temporal_modes_of(state: State, matrix: np.ndarray, layout: Layout) -> np.ndarray:
    """The X (k - d, Rt) of other data (n_series, k), with W, G and V held fixed."""
    (W, _, _, X), k = state.params, layout.n_times
    d, rank = len(state.record.amplitudes) - len(X), W.shape[1]
    if k <= d:
        raise InputError(
            f"transform needs at least {d + 1} times at order {d}, and got {k}. "
            f"Include the {d} before the first that you want."
        )
    S = state.scaling.apply(matrix)
    if state.bands is not None:
        S = as_gaps(S, wild_news(S, state.bands.usual, causal=False))
    observed = observed_times(np.sum(~np.isnan(S), axis=0), rank)
    with jax.enable_x64(True):
        S = without_gaps(state, S)
        if state.model is None:
            blank = state.params._replace(X=np.zeros((k - d, rank)))
            return np.array(quick(core.update_x)(blank, S).X, X.dtype)
        trials = _dynamics.Trials.of(layout.spans, layout.has_trials)
        return _dynamics.transform(
            state.model, S.T @ np.asarray(W, float), observed, trials
        ).astype(X.dtype)
