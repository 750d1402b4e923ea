"""Fit smooth or switching dynamics, choosing whatever the user left automatic.

A_t is confined to the leading principal components, as in projected DMD. Left free, V would fit
the noise in the other N − R directions, and no ridge removes that without shrinking the signal.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import solve_triangular

from tvar_jax._dynamics._changes import find_changes
from tvar_jax._dynamics._components import noise_variance, principal
from tvar_jax._dynamics._pilot import pilot
from tvar_jax._dynamics._rank import choose_rank, signal_rank
from tvar_jax._dynamics._regression import (
    MIN_RIDGE,
    Steps,
    best_path,
    lagged,
    objective,
    orthonormal,
)
from tvar_jax._dynamics._smooth import choose_smooth
from tvar_jax._dynamics._switching import choose_switching
from tvar_jax._errors import InputError
from tvar_jax._threads import one_blas_thread
from tvar_jax.core._dynamics import Dynamics, Switching, is_auto
from tvar_jax.core._params import Params

Run = Callable[[Params, Any, Dynamics, Any], tuple[Params, Any]]

_PILOT_WORK = 2e7  # multiplications in one solve of the pilot over all lags


def _given(dynamics: Dynamics, rank: int, n: int) -> tuple[float | None, float | None, int | None]:
    """The user's penalty, ridge and time rank as plain numbers, and None for "auto"."""
    weights = []
    for name in ("penalty", "ridge"):
        value = getattr(dynamics, name)
        if not is_auto(value) and not (np.ndim(value) == 0 and 0 <= value < np.inf):
            raise InputError(f"The {name} is {value!r}. Give one finite number, 0 or more.")
        weights.append(None if is_auto(value) else float(value))
    time_rank = None if is_auto(dynamics.time_rank) else int(dynamics.time_rank)
    if time_rank is not None and time_rank > min(rank**2, n):
        raise InputError(
            f"time_rank={time_rank} is too large: operators of rank {rank} over {n} steps vary in "
            f"at most {min(rank**2, n)} ways. Lower time_rank, or leave it 'auto'."
        )
    return weights[0], weights[1], time_rank


@one_blas_thread()
def _lag_basis(steps: Steps, rank: int, ridge: float | None) -> np.ndarray:
    """The orthonormal combinations of lags (d k, p), p ≤ rank, that predict best over all time."""
    width = steps.U.shape[1]
    if width <= rank:
        return np.eye(width)
    fit = pilot(steps, int(np.clip(_PILOT_WORK / width**3, 1, 512)), None, ridge)
    moments = steps.U.T @ steps.U / len(steps.U)
    L = np.linalg.cholesky(moments + max(fit.ridge, MIN_RIDGE) * np.eye(width))
    whitened = fit.operators.reshape(-1, width) @ L
    best = np.linalg.eigh(whitened.T @ whitened)[1][:, ::-1][:, :rank]
    return np.linalg.qr(solve_triangular(L.T, best))[0]


def _pad(A: np.ndarray, *shape: int) -> np.ndarray:
    return np.pad(A, [(0, wanted - size) for wanted, size in zip(shape, A.shape, strict=True)])


def _pack(G: np.ndarray, V: np.ndarray, X: np.ndarray, rank: int) -> Params:
    """Params of the given rank on as many components, from G (k, p, Rt) and V (d k, p)."""
    k, p, time_rank = G.shape
    V = _pad(V.reshape(-1, k, p), len(V) // k, rank, rank)
    V[0, k : k + rank - p, p:] = np.eye(rank - p)
    G = _pad(G, rank, rank, time_rank).swapaxes(1, 2)
    return Params._make([np.eye(rank), G.reshape(rank, -1), V.reshape(-1, rank), X])


def _unpack(params: Params, k: int) -> tuple[np.ndarray, np.ndarray]:
    """G and V as `_pack` takes them, both orthonormal, whatever rotation the sweeps left."""
    W, G, V, X = (np.asarray(factor, float) for factor in params)
    p = len(W)
    V = V.reshape(-1, p, p)[:, :k].reshape(-1, p)
    full = np.einsum("ia,acb,jb->ijc", W[:k], G.reshape(p, -1, p), V, optimize=True)
    if len(V) == p:
        return orthonormal(full), np.eye(p)
    weighted = (full @ np.linalg.qr(X).R.T).swapaxes(0, 1).reshape(len(V), -1)
    V = np.linalg.qr(V)[0]
    V = V @ np.linalg.svd(V.T @ weighted)[0]
    return orthonormal(V.T @ full), V


def estimate(
    S: Any,
    rank: int | str,
    order: int,
    dynamics: Dynamics,
    *,
    n_series: int,
    observed: np.ndarray | None,
    run: Run,
) -> tuple[Params, np.ndarray, Dynamics]:
    """Fit S (n, T), and give the `Params`, the objective after each sweep, and the settings used.

    S may be an exact compression of `n_series` series. `observed` (T,) is false at times that
    were filled in, and `run(params, S, dynamics, observed)` performs the sweeps.
    """
    rank = choose_rank(S, order, n_series) if isinstance(rank, str) else rank
    penalty, ridge, time_rank = _given(dynamics, rank, S.shape[1] - order)
    components = principal(S, rank)
    k = signal_rank(components, order, n_series, doubtful=True)
    mean_square = components.energy.mean() or 1.0
    amplitudes = components.amplitudes[:, :k] / np.sqrt(mean_square)
    lags = lagged(amplitudes, order, observed)
    if not lags.seen.any():
        raise InputError(
            f"No {order + 1} times in a row were all observed, so dynamics of order {order} cannot "
            "be learnt. Lower the order, or resample the data to a longer time step."
        )

    V = _lag_basis(lags, rank, ridge)
    steps = lags._replace(U=lags.U @ V)
    if isinstance(dynamics, Switching):
        noise = noise_variance(components, n_series)[order:] / mean_square
        edge = noise * (1 + np.sqrt(n_series / S.shape[1])) ** 2
        changes = find_changes(steps, order, noise)
        penalty, ridge, G = choose_switching(steps, order, changes, edge, penalty, ridge, time_rank)
    else:
        penalty, ridge, G = choose_smooth(steps, order, penalty, ridge, time_rank)
    chosen = type(dynamics)(penalty, ridge, time_rank or G.shape[2])

    # The sweeps see only these components, so the weights are restated for their mean square.
    p, share = V.shape[1], np.mean(np.sum(amplitudes**2, axis=1)) or 1.0
    start = _pack(G, V, best_path(steps, G, chosen), p)
    params, losses = run(
        Params._make(np.asarray(factor, S.dtype) for factor in start),
        jnp.asarray(np.asarray(_pad(amplitudes.T, p, len(amplitudes)), S.dtype)),
        type(dynamics)(float(penalty / share), float(ridge / share)),
        observed,
    )

    # Solving for X to the end, as `transform` does, makes the two agree.
    G, V = _unpack(params, k)
    steps = lags._replace(U=lags.U @ V)
    X = best_path(steps, G, chosen)
    losses = np.array(losses, float)
    losses[-1:] = objective(steps, G, X, chosen)
    left_out = np.maximum(components.energy[order:] / mean_square - np.sum(lags.Y**2, axis=1), 0)
    losses = mean_square * (losses + left_out @ lags.seen / 2)

    rotation = np.linalg.svd(np.linalg.qr(X).R)[2].T
    X = _pad(X @ rotation, len(X), int(chosen.time_rank))
    params = _pack(_pad(G @ rotation, k, p, X.shape[1]), V, X, rank)
    return _lift(params, components.basis, S.dtype), losses, chosen


def _lift(params: Params, basis: Any, dtype: Any) -> Params:
    """Carry factors on the components back to the rows of S, on the devices of the basis."""
    _, G, V, X = params
    lags = V.reshape(-1, len(G), len(G))
    with jax.default_matmul_precision("highest"):
        V = (basis[None] @ lags).reshape(-1, len(G))
    return Params._make(factor.astype(dtype) for factor in (basis, G, V, X))
