"""Blends of forecasts, in the shares that did best on held-out times, at each horizon."""

from collections.abc import Iterator
from itertools import count, islice, pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tvar_jax._forecasts.autoregression import moments, reach, regress, tamed
from tvar_jax._forecasts.plans import Trials
from tvar_jax._forecasts.shares import best_shares, spread_over

_WIDTH = 0.5  # in the logarithm of the horizon, over which errors are pooled
_CALMEST = 0.01  # of the mean error of the blocks
COMPETITIVE = 1.1  # the most error, over the blend's, of a rival that may join it


class Blend(NamedTuple):
    """Autoregressions for m rows, each with its own weights or all with the same."""

    weights: np.ndarray  # (M, m or 1, L)
    shares: np.ndarray  # (K, M); what is left of 1 goes to the last value

    def filters(self, knots: np.ndarray) -> Iterator[np.ndarray]:
        """For 1, 2, … times ahead, the weights (m or 1, L) of the last steps in the change."""
        used = self.shares.any(axis=0)
        shares = spread_over(knots, self.shares[:, used], np.arange(1, knots[-1] + 1))
        for ahead, weights in zip(count(), reach(self.weights[used])):
            yield np.tensordot(shares[min(ahead, len(shares) - 1)], weights, 1)

    def forecast(self, knots: np.ndarray, past: np.ndarray, steps: int) -> np.ndarray:
        """The `steps` times (m, steps) after `past` (m, L + 1 or more)."""
        recent = np.diff(past)[:, ::-1][:, : self.weights.shape[2]].copy()
        changes = [np.vecdot(recent, each) for each in islice(self.filters(knots), steps)]
        return past[:, -1:] + np.transpose(changes)


def fitted_weights(rows: np.ndarray, trials: Trials, lags: int) -> np.ndarray:
    """Weights (F + 1, M, lags) shared by `rows` (m, T): without each block, and then with all."""
    steps = np.diff(rows)
    blocks = [moments(steps, lags, *ends) for ends in pairwise(trials.edges)]
    members, total = (
        [(min(own, lags), ridge) for own, ridge in trials.members],
        np.sum(blocks, axis=0),
    )
    parts = [*(total - block for block in blocks), total]
    return tamed(np.array([regress(part, members) for part in parts]))


def _errors(rows: np.ndarray, weights: np.ndarray, trials: Trials) -> np.ndarray:
    """The held-out errors (m, n, H, 1 + M) of the last value and of weights (F, M, m or 1, L)."""
    F, M, owners, L = weights.shape
    ahead = enumerate(islice(reach(weights), trials.horizons[-1]), 1)
    filters = np.array([each for horizon, each in ahead if horizon in trials.horizons])
    filters = filters.transpose(1, 3, 4, 0, 2).reshape(F, owners, L, -1)[:, :, ::-1]
    windows = sliding_window_view(np.diff(rows), L, axis=1)
    errors = np.zeros((len(rows), len(trials.origins), len(trials.horizons), 1 + M))
    for fold, own in zip(trials.folds, filters, strict=True):
        changes = np.ascontiguousarray(windows[:, trials.origins[fold] - L]) @ own.copy()
        errors[:, fold, :, 1:] = changes.reshape(errors[:, fold, :, 1:].shape)
    errors += (rows[:, trials.origins, None] - rows[:, trials.targets])[..., None]
    return errors


def _grams(errors: np.ndarray, emphasis: np.ndarray, trials: Trials) -> np.ndarray:
    """The products (F + 1, K, M, M) of errors (m, n, H, M): without each block, then with all."""
    weighted = np.moveaxis(errors * emphasis[..., None], 2, 0)
    H, M = len(weighted), weighted.shape[-1]
    parts = (weighted[:, :, fold].reshape(H, -1, M) for fold in trials.folds)
    grams = np.array([part.mT @ part for part in parts])
    # Each horizon has an equal say, though errors grow with it. So has each block, as far as it
    # is not far calmer than the rest: one pandemic must not decide how ordinary years are forecast.
    least = np.diagonal(grams, axis1=2, axis2=3).min(axis=2)
    least = least + _CALMEST * least.mean(axis=0) + 1e-12 * least.max() + 1e-100
    grams = grams / least[:, :, None, None]
    total = grams.sum(axis=0)
    apart = np.log(trials.knots[:, None] / trials.horizons) / _WIDTH
    nearness = np.exp(-(apart**2) / 2)
    return np.einsum("kh,fhab->fkab", nearness, np.array([*(total - grams), total]))


def _mixed(errors: np.ndarray, shares: np.ndarray, trials: Trials) -> np.ndarray:
    """The errors (m, n, H) of blends whose shares (F + 1, K, M) never saw their own block."""
    parts = [
        np.vecdot(errors[:, fold], spread_over(trials.knots, own, trials.horizons))
        for fold, own in zip(trials.folds, shares[:-1], strict=True)
    ]
    return np.concatenate(parts, axis=1)


def blend(
    rows: np.ndarray, weights: np.ndarray, emphasis: np.ndarray, trials: Trials
) -> tuple[Blend, np.ndarray]:
    """The blend for `rows` (m, T) of weights (F + 1, M, m or 1, L), and its errors (m, n, H).

    `emphasis` (m, n, H) is the factor on each held-out error.
    """
    errors = _errors(rows, weights[:-1], trials)
    grams = _grams(errors, emphasis, trials)
    shares = np.array([[best_shares(gram) for gram in fold] for fold in grams])
    return Blend(weights[-1], shares[-1, :, 1:]), _mixed(errors, shares, trials)


def admit(
    own: np.ndarray, rival: np.ndarray, emphasis: np.ndarray, trials: Trials
) -> tuple[np.ndarray, np.ndarray]:
    """The share (K,) of a rival forecast, and the errors of the mixture, from both (m, n, H).

    A rival sinks to a mean that held-out times share with the fitted ones, and later times may not.
    So it must be nearly as good alone. Where its error is NaN it has no say.
    """
    tried = ~np.isnan(rival)
    errors = np.stack([own, np.where(tried, rival, own)], axis=-1)
    grams = _grams(errors, emphasis * tried, trials)
    ours, both, theirs = grams[..., 0, 0], grams[..., 0, 1], grams[..., 1, 1]
    share = np.clip((ours - both) / (ours + theirs - 2 * both + 1e-100), 0, 1)
    ended = trials.knots > trials.horizons[tried.any(axis=(0, 1))].max(initial=0)
    share[(theirs > COMPETITIVE * ours) | ended] = 0
    return share[-1], _mixed(errors, np.stack([1 - share, share], axis=-1), trials)
