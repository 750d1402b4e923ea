"""The other methods. Each gives its operators as `Params`, so that one measure serves them all."""

import contextlib
import functools
import io
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pydmd as peer
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import eigh
from scipy.signal import find_peaks

import tvar_jax as tv
from tvar_jax.core import Params

DMD, BOPDMD = "DMD", "BOPDMD"
WINDOWS = (6, 10, 16, 24, 40, 60, 90, 140, 200, 300, 600, 1200)


def _as_params(basis: np.ndarray, operators: np.ndarray) -> Params:
    """A_t = basis @ operators[t] @ basis.T."""
    rank = basis.shape[1]
    G = np.eye(rank**2).reshape(rank, rank, -1).swapaxes(1, 2).reshape(rank, -1)
    return Params._make([basis, G, basis, operators.reshape(len(operators), -1)])


def small_operators(params: Params) -> np.ndarray:
    """Matrices (T - 1, R, R) with the nonzero eigenvalues of A_t, for a fit of order 1."""
    W, G, V, X = map(np.asarray, params)
    return np.einsum("acb,tc->tab", G.reshape(len(G), X.shape[1], -1), X) @ (V.T @ W)


def components(S: np.ndarray, rank: int) -> np.ndarray:
    """The leading left singular vectors (N, rank)."""
    return np.linalg.svd(S, full_matrices=False)[0][:, :rank]


def paper(data: Any, rank: int | str, order: int = 1) -> Any:
    """The paper's model, without the warning about spikes that is expected on such data."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*spike")
        return tv.fit(data, rank, order=order, progress=False)


def pydmd(S: np.ndarray, rank: int) -> Params:
    """One operator for all times, by PyDMD's `DMD`."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Input data condition number")
        dmd = peer.DMD(svd_rank=rank).fit(S)
    basis = components(np.hstack([dmd.modes.real, dmd.modes.imag]), rank)
    modes = basis.T @ dmd.modes
    operator = (modes * dmd.eigs @ np.linalg.inv(modes)).real
    return _as_params(basis, np.repeat(operator[None], S.shape[1] - 1, axis=0))


def leading(S: np.ndarray, count: int) -> np.ndarray:
    """The amplitudes (count, T) of the leading principal components, or of as many as there are."""
    wide, side = len(S) <= S.shape[1], min(S.shape)
    squares, vectors = eigh(
        S @ S.T if wide else S.T @ S, subset_by_index=(max(side - count, 0), side - 1)
    )
    return (vectors.T @ S if wide else (vectors * np.sqrt(np.abs(squares))).T)[::-1]


def delayed_exponents(
    S: np.ndarray, ranks: tuple[int, ...], delays: tuple[int, ...]
) -> dict[str, dict[tuple[int, int], np.ndarray]]:
    """The log eigenvalues of PyDMD's `DMD` and `BOPDMD` on stacked delays, for each setting."""
    found: dict[str, dict[tuple[int, int], np.ndarray]] = {DMD: {}, BOPDMD: {}}
    for count in (count for count in delays if count < S.shape[1] / 2):
        stacked = leading(lag(np.pad(S, ((0, 0), (0, 1))), count), max(ranks))
        for rank in {min(rank, len(stacked)) for rank in ranks}:
            data, times = stacked[:rank], np.arange(stacked.shape[1])
            with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
                warnings.simplefilter("ignore")
                found[DMD][rank, count] = np.log(peer.DMD(svd_rank=rank).fit(data).eigs + 0j)
                try:
                    optimal = peer.BOPDMD(svd_rank=rank).fit(data, times).eigs
                except (ValueError, np.linalg.LinAlgError):
                    optimal = np.empty(0, complex)  # Its exponentials overflowed.
                found[BOPDMD][rank, count] = optimal
    return found


def sliding(S: np.ndarray, basis: np.ndarray, window: int, rank: int) -> Params:
    """DMD of the given rank in a window centred on each time, within the span of `basis`."""
    a = S.T @ basis
    n = len(a) - 1
    window = min(window, n)
    first = np.clip(np.arange(n) - window // 2, 0, n - window)
    sums = (np.cumsum(left[:, :, None] * a[:-1, None, :], axis=0) for left in (a[:-1], a[1:]))
    padded = (np.pad(total, ((1, 0), (0, 0), (0, 0))) for total in sums)
    ZZ, YZ = (total[first + window] - total[first] for total in padded)
    values, vectors = np.linalg.eigh(ZZ)
    values, vectors = values[:, None, -rank:], vectors[:, :, -rank:]
    return _as_params(basis, vectors @ vectors.mT @ YZ @ (vectors / values) @ vectors.mT)


def largest_jumps(params: Params, count: int, window: int = 1) -> np.ndarray:
    """The `count` times at which X differs most between half a window before and after."""
    X, half = np.asarray(params.X), window // 2
    times = np.arange(len(X))
    after, before = X[np.minimum(times + half, len(X) - 1)], X[np.maximum(times - half - 1, 0)]
    jumps = np.linalg.norm(after - before, axis=1)
    peaks = find_peaks(jumps, distance=max(window, 10))[0]
    return np.sort(peaks[np.argsort(jumps[peaks])[-count:]]) + 1


def lag(S: np.ndarray, order: int) -> np.ndarray:
    """Z (order · N, T - order), newest lag first."""
    return np.vstack([S[:, order - back : S.shape[1] - back] for back in range(1, order + 1)])


def ridge_var(S: np.ndarray, order: int, ridge: float) -> np.ndarray:
    """The coefficients (N, order · N) of a full VAR, with the ridge relative to the mean square."""
    Z = lag(S, order)
    gram = Z @ Z.T
    return np.linalg.solve(
        gram + ridge * gram.diagonal().mean() * np.eye(len(Z)), Z @ S[:, order:].T
    ).T


def direct(
    S: np.ndarray, lags: int, steps: int, ridges: Iterable[float]
) -> list[Callable[[np.ndarray], np.ndarray]]:
    """For each ridge, one regression for all series from a window to the `steps` that follow it.

    Both are taken less the window's mean, and the ridge is relative to the mean square.
    """
    gram = np.zeros((lags + steps, lags + steps))
    for windows in sliding_window_view(S, lags + steps, axis=1):
        centred = windows - windows[:, :lags].mean(axis=1, keepdims=True)
        gram += centred.T @ centred

    def predict(ridge: float, windows: np.ndarray) -> np.ndarray:
        pull = ridge * gram.diagonal()[:lags].mean() * np.eye(lags)
        weights = np.linalg.solve(gram[:lags, :lags] + pull, gram[:lags, lags:])
        mean = windows.mean(axis=-1, keepdims=True)
        return (windows - mean) @ weights + mean

    return [functools.partial(predict, ridge) for ridge in ridges]


def straight_lines(S: np.ndarray) -> np.ndarray:
    """S (N, T) with each series' NaN on the line between its neighbours."""
    times = np.arange(S.shape[1])
    return np.array([np.interp(times, times[~np.isnan(row)], row[~np.isnan(row)]) for row in S])
