"""Fill gaps by a blend of methods, in the shares that best filled gaps made on purpose."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from tvar_jax._forecasts.bridge import bridged, mean_square, neighbours, persistence_of_each
from tvar_jax._forecasts.folded import STAGES, completions, tiles
from tvar_jax._forecasts.shares import best_shares, spread_over
from tvar_jax._support import one_blas_thread

_KNOTS = np.array([1, 2, 4, 8, 16, 64])  # distances from the nearest value of the same series
_WIDTH = 0.5  # in the logarithm of the distance, over which errors are pooled
_HIDDEN = 0.1  # of the values, in the trial
_PIECES = 24
_TRIED_TILES = 6
_FREAK = 3  # times the mean error of the best rival
_COSTLY = 2**27  # values, at which the slower rivals must halve the squared error to be run


def _distances(gaps: np.ndarray) -> np.ndarray:
    """How far each of the `gaps` (m, T) is from the nearest value of its series."""
    T, times = gaps.shape[1], np.nonzero(gaps)[1]
    before, after = neighbours(gaps)
    return np.minimum(
        np.where(before < 0, T, times - before), np.where(after < T, after - times, T)
    )


def _decoys(gaps: np.ndarray) -> np.ndarray:
    """More gaps (n, T), shaped like the real ones: pieces of their pattern, moved elsewhere."""
    (n, T), random, hidden = gaps.shape, np.random.default_rng(0), np.zeros_like(gaps)
    width, holed = max(T // _PIECES, 1), np.flatnonzero(gaps.any(axis=0))
    room = _HIDDEN * np.count_nonzero(~gaps)
    for _ in range(8 * _PIECES):
        source = np.clip(random.choice(holed) - random.integers(width), 0, T - width)
        target = slice(start := random.integers(T - width + 1), start + width)
        piece = gaps[random.permutation(n), source : source + width]
        piece &= ~gaps[:, target] & ~hidden[:, target]
        hidden[:, target] |= piece
        if (room := room - np.count_nonzero(piece)) <= 0:
            break
    return hidden & ~(hidden | gaps).all(axis=1, keepdims=True)


def _joined(rows: np.ndarray, model: np.ndarray) -> np.ndarray:
    """The `model` of `rows`, with what it misses on either side carried into each gap."""
    missed = rows - model
    return model + bridged(missed, persistence_of_each(missed))


def _rivals(rows: np.ndarray, guess: np.ndarray, fold: int, counts: bool) -> Iterator[np.ndarray]:
    """Ways to fill `rows` (m, T): straight lines, the `guess`, and the folded completions."""
    unseen = np.isnan(rows).all(axis=1, keepdims=True)
    rows = np.where(unseen, guess, rows)
    yield bridged(rows, np.ones(len(rows)))
    yield _joined(rows, guess)
    # The noise of a count grows with it, and that of its root does not.
    rows = np.sqrt(np.maximum(rows, 0)) if counts else rows
    for model in completions(rows, fold, np.nanmean(rows, axis=1, keepdims=True)):
        filled = _joined(rows, model)
        yield np.maximum(filled, 0) ** 2 if counts else filled


def _shares(
    S: np.ndarray, hidden: np.ndarray, guessed: np.ndarray, fold: int, counts: bool
) -> tuple[float, int, np.ndarray]:
    """The error at the `hidden` values, the `fold`, and the share (K, M) of each rival by distance.

    The model `guessed` was made without those values. Rivals that add too little are left off.
    """
    parts = [tile for tile in tiles(S.shape, fold) if hidden[tile].any()]
    grams, pooled = np.zeros((len(_KNOTS), 2 + STAGES, 2 + STAGES)), 0
    measured = (lambda values: np.sqrt(np.maximum(values, 0))) if counts else np.asarray
    for tile in parts[:: -(-len(parts) // _TRIED_TILES)]:
        own, truth = hidden[tile], measured(S[tile])
        rows = np.where(own, np.nan, S[tile])
        rivals = _rivals(rows, guessed[tile], fold, counts)
        errors = np.array([(measured(each) - truth)[own] for each in rivals])
        # Each series has the same say whatever its size, and a few freak values do not decide.
        spread = np.sqrt(mean_square(truth - measured(guessed[tile]).mean(axis=1, keepdims=True)))
        errors /= np.maximum(spread, 1e-9 * spread.max() + 1e-150)[np.nonzero(own)[0]]
        misses = np.abs(errors[np.argmin(np.abs(errors).sum(axis=1))])
        errors /= np.maximum(misses / (_FREAK * misses.mean() + 1e-150), 1)
        distances = _distances(np.isnan(rows))[own[np.isnan(rows)]].clip(max=_KNOTS[-1])
        nearness = np.exp(-(np.log(_KNOTS[:, None] / distances) ** 2) / (2 * _WIDTH**2))
        grams += [errors * each @ errors.T for each in nearness]
        pooled += nearness.sum()
    options = []
    for count in range(2, 3 + STAGES):
        some = grams[:, :count, :count]
        shares = np.array([best_shares(gram) for gram in some])
        options.append((np.einsum("ka,kab,kb->", shares, some, shares) / pooled, fold, shares))
    least, slack = min(option[0] for option in options), 1 + S.size / _COSTLY
    return next(option for option in options if option[0] <= slack * abs(least))


@one_blas_thread()
def fill_gaps(
    S: np.ndarray, guess: Callable[[np.ndarray], np.ndarray], folds: np.ndarray, counts: bool
) -> np.ndarray:
    """S (n, T) with its NaN filled. It may nearly repeat after the `folds`, and be of `counts`.

    `guess` gives a model (n, T) of such data, from the values that are not NaN.
    """
    gaps, fold, shares = np.isnan(S), int(folds[0]), np.eye(2)[[1] * len(_KNOTS)]
    if (hidden := _decoys(gaps)).any():
        guessed = guess(np.where(hidden, np.nan, S))
        trials = (_shares(S, hidden, guessed, int(each), counts) for each in folds)
        _, fold, shares = min(trials, key=lambda trial: trial[0])
    guessed, filled = guess(S), S.copy()
    for tile in tiles(S.shape, fold):
        if (own := gaps[tile]).any():
            rivals = islice(_rivals(S[tile], guessed[tile], fold, counts), shares.shape[1])
            weights = spread_over(_KNOTS, shares, _distances(own))
            filled[tile][own] = np.vecdot(weights, np.transpose([each[own] for each in rivals]))
    return filled
