"""Fill the gaps of prepared data with all that a fit knows."""

import jax
import numpy as np

from tvar_jax import _dynamics, _forecasts
from tvar_jax._prepare import as_gaps, wild_news
from tvar_jax._result.new_data import without_gaps
from tvar_jax._result.state import State


def _by_modes(state: State, S: np.ndarray, fitted: bool) -> np.ndarray:
    """The part of S (n, k) in the modes. At the `fitted` times the dynamics bridge empty ones."""
    model, W, seen = state.model, np.asarray(state.params.W, float), ~np.isnan(S).all(axis=0)
    with jax.enable_x64(True):
        amplitudes = without_gaps(state, S).T @ W
    if model is not None and fitted:
        tracker = model.tracker._replace(amplitudes=amplitudes / model.tracker.size)
        amplitudes = _dynamics.bridge(model._replace(tracker=tracker), seen)
    return W @ amplitudes.T


def filled(state: State, S: np.ndarray, folds: np.ndarray, fitted: bool = False) -> np.ndarray:
    """The prepared S (n, k) without NaN. It may nearly repeat after the `folds`."""
    gaps, own = np.isnan(S), state.scaling.select(state.scaling.kept)
    if not gaps.any():
        return S
    # Counts are filled as counts: neither centred nor weighted.
    weight, level = own.weight[:, None], (own.mean * own.factor / own.unit)[:, None]
    plain = S / weight + level

    def guess(data: np.ndarray) -> np.ndarray:
        return _by_modes(state, (data - level) * weight, fitted) / weight + level

    counts = not (plain < -1e-9 * np.abs(level)).any()
    return np.where(gaps, (_forecasts.fill_gaps(plain, guess, folds, counts) - level) * weight, S)


def imputed(state: State, matrix: np.ndarray) -> np.ndarray:
    """The fitted data (N, T), in its own units, with its gaps filled within the bounds."""
    if state.forecaster is None or state.bands is None:
        model = state.params.W @ state.record.amplitudes.T
    else:
        S = state.scaling.apply(matrix)
        tame = as_gaps(S, wild_news(S, state.bands.usual, causal=False))
        model = filled(state, tame, state.forecaster.folds, True) if np.isnan(S).any() else S
    return np.where(np.isnan(matrix), state.bounded(model), matrix)
