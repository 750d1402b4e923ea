"""Predictions of each new time from those before it, as the times arrive."""

import numpy as np

from tvar_jax._dynamics import Model
from tvar_jax._forecasts.forecaster import Forecaster, Past

_MEMORY = 50  # times, over which the two predictions of the amplitudes are compared
_PRIOR = 0.1  # of a series: the weight of a prediction, which so decides only what is unseen


def one_step(
    model: Model, forecaster: Forecaster, past: Past, new: np.ndarray, tracked: np.ndarray
) -> np.ndarray:
    """Predict each column of `new` (n, k), which follows the `past` and may hold NaN.

    `tracked` (R, k) is what the operator predicts, as it adapts. Its share follows its record.
    """
    W, (n, k), knots = np.asarray(model.params.W, float), new.shape, forecaster.knots
    lags, own_lags = past.amplitudes.shape[1], past.remainder.shape[1]
    amplitudes, remainder = (np.pad(part, ((0, 0), (0, k))) for part in past)
    predicted, known = np.empty((n, k)), ~np.isnan(new)
    weights, own_weights = (
        _on_values(next(forecaster.modes.filters(knots))),
        np.empty((n, own_lags)),
    )
    fades = np.empty(n)
    for rows, blend, fading in forecaster.groups():
        own_weights[rows] = _on_values(next(blend.filters(knots)))
        fades[rows] = fading[0]
    share, gain, apart, t = forecaster.operator_share[0], 0.0, 0.0, 0

    while t < k:
        before = amplitudes[:, t : t + lags], remainder[:, t : t + own_lags]
        blended = np.vecdot(before[0][:, -weights.shape[1] :], weights)
        rival = tracked[:, t] - blended
        modes, rest = (blended + share * rival)[:, None], np.vecdot(before[1], own_weights)[:, None]
        rest *= 1 - (fades * forecaster.returning(before[1][:, -1]))[:, None]
        if t == 0:
            modes, rest = forecaster.predict(model, past, 1)
        predicted[:, t] = W @ modes[:, 0] + rest[:, 0]
        if blind := 0 if known[:, t].any() else _blind(known[:, t:]):
            later = forecaster.predict(model, Past(*before), blind + 1)
            modes, rest = np.hstack([modes, later[0][:, 1:]]), np.hstack([rest, later[1][:, 1:]])
            predicted[:, t + 1 : t + blind + 1] = W @ modes[:, 1:] + rest[:, 1:]
        amplitudes[:, lags + t :][:, : blind + 1] = modes
        remainder[:, own_lags + t :][:, : blind + 1] = rest
        t += blind

        seen, now = known[:, t], amplitudes[:, lags + t]
        now += _correction(W, seen, np.where(seen, new[:, t] - predicted[:, t], 0))
        remainder[seen, own_lags + t] = (new[:, t] - W @ now)[seen]
        if not blind:
            # The share that held-out times gave counts as much as the first of these.
            prior = 0 if apart else rival @ rival * np.sqrt(_MEMORY)
            gain = (1 - 1 / _MEMORY) * gain + rival @ (now - blended) + prior * share
            apart = (1 - 1 / _MEMORY) * apart + rival @ rival + prior
            share = np.clip(gain / apart, 0, 1) if apart else share
        t += 1
    return predicted


def _on_values(weights: np.ndarray) -> np.ndarray:
    """From weights (m, L) of steps, newest first, to those (m, L + 1) of values, oldest first."""
    on_values = -np.diff(weights[:, ::-1], prepend=0, append=0)
    on_values[:, -1] += 1
    return on_values


def _blind(known: np.ndarray) -> int:
    """How many times after the first of `known` (n, k) are predicted with nothing new to go by."""
    seen = known.any(axis=0)
    return int(np.argmax(seen)) if seen.any() else known.shape[1] - 1


def _correction(W: np.ndarray, seen: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The change (R,) in the amplitudes that accounts for the `errors` (n,) of the series seen."""
    if seen.all():
        return errors @ W
    return np.linalg.solve(W[seen].T @ W[seen] + _PRIOR / len(W) * np.eye(W.shape[1]), errors @ W)
