"""Preparing other data in the way that a fit's own was."""

from typing import Any, NamedTuple

import jax
import numpy as np

from tvar_jax import _dynamics, core
from tvar_jax._compute import fetch, loaded, quick
from tvar_jax._labels import Layout, holds, match, take_out
from tvar_jax._prepare import (
    Completion,
    as_floats,
    as_gaps,
    fill,
    interpolate,
    survey,
    wild_news,
)
from tvar_jax._result.state import State
from tvar_jax._support import InputError, host_memory, require_memory
from tvar_jax.core._fitted import coordinates
from tvar_jax.core._guesses import observed_times

_BATCH = 64


class News(NamedTuple):
    """Other data of a fit's series."""

    matrix: np.ndarray  # (n_series, k), in the fit's order of series and with NaN in its gaps
    layout: Layout
    columns: Any = None  # those of its columns or variables that are the fit's inputs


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
    columns = None
    if holds(new, state.input_names):
        new, columns = take_out(new, state.input_names, layout.trial_name)
    values, new_layout = match(layout, new, state.record.missing.tolist())
    require_room(layout.n_series, values.shape[-1], "Holding this data")
    matrix = as_floats(
        fetch(loaded(values)).reshape(layout.n_series, -1), state.record.missing.tolist()
    )
    survey(matrix, (), moments=False).refuse_infinity(new_layout.describe)
    return News(matrix, new_layout, columns)


def _completion(state: State) -> Completion:
    """The model that filled the fit's own gaps, or if it had none, one made of its modes."""
    if state.completion is not None:
        return state.completion
    amplitudes = state.record.amplitudes
    covariance = np.atleast_2d(np.cov(amplitudes.T, bias=True))
    return Completion(state.params.W, amplitudes.mean(axis=0), covariance, state.record.unexplained)


def _without_gaps(state: State, S: np.ndarray) -> np.ndarray:
    """Fill the NaN in the prepared S (kept series, k), as the paper's model filled its own."""
    gaps = np.isnan(S)
    empty = gaps.all(axis=0)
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


def _calmed(state: State, matrix: np.ndarray) -> np.ndarray:
    """The prepared ``matrix``, with gaps for its wild readings if the fit knows its usual steps."""
    S, usual = state.scaling.apply(matrix), state.memory and state.memory.usual
    return S if usual is None or not len(usual) else as_gaps(S, wild_news(S, usual))


def _ages(layout: Layout) -> np.ndarray:
    return _dynamics.Trials.of(layout.spans, layout.has_trials).ages


def imputed(state: State, matrix: np.ndarray, layout: Layout) -> np.ndarray:
    """The fitted data (N, T), in its own units, with its gaps filled within the bounds."""
    if state.model is None:
        filled = state.params.W @ state.record.amplitudes.T
    else:
        filled = state.runner.filled(_calmed(state, matrix), _ages(layout))
    return np.where(np.isnan(matrix), state.bounded(filled), matrix)


def temporal_modes_of(state: State, matrix: np.ndarray, layout: Layout) -> np.ndarray:
    """The X (k - d, Rt) of other data (n_series, k), with W, G and V held fixed."""
    (W, _, _, X), k = state.params, layout.n_times
    d, rank = len(state.record.amplitudes) - len(X), W.shape[1]
    if k <= d:
        raise InputError(
            f"transform needs at least {d + 1} times at order {d}, and got {k}. "
            f"Include the {d} before the first that you want."
        )
    S, ages = _calmed(state, matrix), _ages(layout)
    if not (present := np.sum(~np.isnan(S), axis=0)).any():
        raise InputError("Every value of the new data is missing. Give data that has values.")
    if state.model is None:
        with jax.enable_x64(True):
            blank = state.params._replace(X=np.zeros((k - d, rank)))
            return np.array(quick(core.update_x)(blank, _without_gaps(state, S)).X, X.dtype)
    if state.earlier:
        with jax.enable_x64(True):
            amplitudes, observed = _without_gaps(state, S).T @ W, observed_times(present, rank)
        return state.earlier.temporal_modes(state, amplitudes, observed, ages).astype(X.dtype)
    amplitudes = state.runner.filled(S, ages).T @ W
    path = state.runner.path(amplitudes, ages, present > 0, state.requested)
    return (path @ coordinates(state.model)).astype(X.dtype)
