"""Padding a model or a summary to one of a few standard shapes, so that each compiles once."""

from typing import NamedTuple

import numpy as np

from tvar_jax._compute import pad, standard
from tvar_jax.core import Model
from tvar_jax.core._estimate import filter_count
from tvar_jax.core._fitted import Amplitudes, term_count
from tvar_jax.core._summary import Summary

_ROWS = (16, 48, 80, 144)
_LAGS = (8, 32, 192, 384, 768)
_MOST_PADDED_MODES = 12  # Beyond this, a padded state costs more than compiling does.
_MANY_ROWS = 4096  # and beyond this, so do padded times


def _next(size: int, steps: tuple[int, ...], otherwise: int) -> int:
    return next((step for step in steps if step >= size), otherwise)


def roomy_times(times: int, rows: int = 1, least: int = 512) -> int:
    """A standard length for that many times of that many rows."""
    return times if rows > _MANY_ROWS else standard(times, 4, least)


class Sizes(NamedTuple):
    """The axes of a model, but for time."""

    rows: int  # n
    modes: int  # R
    lags: int  # d
    filters: int  # m
    directions: int  # K − 1

    @classmethod
    def of(cls, model: Model) -> "Sizes":
        """Those of a model."""
        return cls._make((*model.W.shape, *model.bank.shape, len(model.G) - 1))

    def roomy(self) -> "Sizes":
        """Standard sizes that hold these."""
        n, R, d, m, k = self
        lags = _next(d, _LAGS, standard(d, 4)) if n <= _MANY_ROWS else d
        if R <= _MOST_PADDED_MODES:
            R += -R % 4
            m = max(m, filter_count(R, lags))
        return Sizes(_next(n, _ROWS, n), R, lags, m, k + -(k + 1) % 4)


def _blank(shape: tuple[int, ...], fill: float, dtype: np.dtype) -> np.ndarray:
    """Zeros cost nothing until they are written."""
    return np.full(shape, fill, dtype) if fill else np.zeros(shape, dtype)


def _fitted(A: np.ndarray, *shape: int, fill: float = 0) -> np.ndarray:
    """A, cut or filled up to that shape."""
    if A.shape == shape:
        return A
    result = _blank(shape, fill, A.dtype)
    common = tuple(slice(min(ends)) for ends in zip(shape, A.shape, strict=True))
    result[common] = A[common]
    return result


def _moved(A: np.ndarray, sources: np.ndarray, axis: int) -> np.ndarray:
    """The entries at ``sources`` along an axis, and zeros where those are negative."""
    widths = [(0, int(each == axis)) for each in range(A.ndim)]
    return np.pad(A, widths).take(sources, axis)


def resized(model: Model, sizes: Sizes) -> Model:
    """The same model, less its padding or with more. It has no effect on the other entries."""
    (n, R, d, m, k), old = sizes, Sizes.of(model)
    # The last filter, which gives the last value, stays last.
    filters = np.append(np.where(np.arange(m - 1) < old.filters - 1, np.arange(m - 1), -1), 0)
    filters[-1] = old.filters - 1
    inside = (filters[:, None] >= 0) & (np.arange(R) < old.modes)
    outside = 1 + term_count(model)
    state = np.append(
        np.arange(outside),
        np.where(inside, outside + filters[:, None] * old.modes + np.arange(R), -1),
    )
    slices = np.arange(k + 1)[:, None]
    both = np.where(
        (state >= 0) & (slices <= old.directions), slices * model.G.shape[2] + state, -1
    )

    def covariance(C: np.ndarray) -> np.ndarray:
        return _fitted(C, R, R) + np.diag(np.arange(R) >= old.modes).astype(C.dtype)

    noise, belief, units, times = model.noise, model.belief, model.units, len(model.X)
    values, latest = model.amplitudes.values, model.latest
    return model._replace(
        W=_fitted(model.W, n, R),
        bank=_fitted(_moved(model.bank, filters, 1), d, m),
        G=_fitted(_moved(model.G, state, 2), k + 1, R, len(state)),
        X=_fitted(model.X, times, k + 1),
        remainder=_fitted(model.remainder, d),
        pooled=_fitted(model.pooled, d),
        opening=covariance(model.opening),
        noise=noise._replace(
            modes=covariance(noise.modes),
            loadings=_fitted(noise.loadings, n, R),
            own=_fitted(noise.own, n, fill=1),
        ),
        belief=belief._replace(
            path=_fitted(belief.path, times, k, k),
            slices=_moved(_moved(belief.slices, both.ravel(), 0), both.ravel(), 1),
            unforeseen=_moved(belief.unforeseen, state, 0),
        ),
        units=units._replace(
            mean=None if units.mean is None else _fitted(units.mean, n),
            weights=_fitted(units.weights, n, fill=1),
            middle=_fitted(units.middle, n),
            reach=_fitted(units.reach, n),
        ),
        search=model.search._replace(noise=covariance(model.search.noise)),
        amplitudes=model.amplitudes._replace(values=_fitted(values, len(values), R)),
        latest=latest._replace(
            window=led(latest.window, n, d),
            changes=_fitted(_moved(latest.changes, state, 2), len(latest.record), R, len(state)),
            doubts=_moved(_moved(latest.doubts, state, 1), state, 2),
        ),
    )


def at_times(
    model: Model, index: np.ndarray | slice, times: np.ndarray | slice = slice(0)
) -> Model:
    """The model with those rows of its paths, and its amplitudes and inputs at those ``times``."""
    belief, volatility, inputs = model.belief, model.volatility, model.inputs
    if len(inputs.scale):
        inputs = inputs._replace(values=inputs.values[times], ages=inputs.ages[times])
    return model._replace(
        inputs=inputs,
        amplitudes=Amplitudes(*(each[times] for each in model.amplitudes)),
        X=model.X[index],
        belief=belief._replace(path=belief.path[index], rates=belief.rates[index]),
        volatility=volatility._replace(path=volatility.path[index]),
    )


def led(A: np.ndarray, *shape: int, fill: float = 0) -> np.ndarray:
    """A (..., T), filled up to that shape. Rows are added after its own, and times before."""
    if A.shape == shape:
        return np.ascontiguousarray(A)
    result, common = _blank(shape, fill, A.dtype), np.minimum(shape, A.shape)
    rows, times = tuple(map(slice, common[:-1])), common[-1]
    result[(*rows, slice(shape[-1] - times, None))] = A[(*rows, slice(A.shape[-1] - times, None))]
    return result


def after_zeros(A: np.ndarray, times: int) -> np.ndarray:
    """The last ``times`` rows of A (T, Q), after zeros if it has fewer."""
    return led(A.T, A.shape[1], times).T


def padded_summary(summary: Summary, sizes: Sizes, times: int) -> Summary:
    """The ``summary`` with that many rows, modes and ``times``."""
    return summary._replace(
        rows=led(summary.rows, sizes.rows, times),
        W=pad(summary.W, sizes.rows, sizes.modes),
        say=pad(summary.say, sizes.rows),
        ages=led(summary.ages.astype(np.int32), times, fill=-1),
        held=led(summary.held, times),
        inputs=after_zeros(summary.inputs, times),
    )
