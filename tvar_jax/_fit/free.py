"""Fit the paper's model to the posed problem, and bring the result back to the series."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from tvar_jax import _dynamics, core
from tvar_jax._compute import fetch, pad, quick
from tvar_jax._fit import costs
from tvar_jax._fit.intake import Intake
from tvar_jax._fit.records import make_record, require_finite
from tvar_jax._fit.route import Problem
from tvar_jax._fit.settings import Settings
from tvar_jax._fit.starting import start
from tvar_jax._fit.sweeping import run
from tvar_jax._result import State, choose_signs
from tvar_jax._support import InputError
from tvar_jax.core._internal import (
    Data,
    combine,
    compiled,
    project,
    project_z,
    responses,
    squares,
    stacked,
)


@compiled()
def _projections(params: core.Params, S: Data) -> tuple[Array, ...]:
    """Wᵀ W (R, R), Wᵀ S (R, T), the responses (R, T - d), ‖S‖², and ‖Σ s_t‖²."""
    (W, G, V, X), S = stacked(params, S)
    total = jnp.sum(combine(S, jnp.ones((1, S.shape[1]), S.dtype)) ** 2)
    return W.T @ W, project(S, W), responses(G, X, project_z(S, V)), squares(S).sum(), total


def _amplitudes(gram: np.ndarray, WS: np.ndarray, eps: float) -> tuple[np.ndarray, np.ndarray]:
    """W⁺ S as (T, R), and the same for the orthonormal modes that W spans one by one."""
    values, vectors = np.linalg.eigh(gram)
    keep = values > 16 * eps * values[-1]
    values, vectors = values[keep], vectors[:, keep]
    amplitudes = (WS.T @ vectors / values) @ vectors.T
    triangle = np.linalg.qr(np.sqrt(values)[:, None] * vectors.T).R
    return amplitudes, pad(amplitudes @ triangle.T, *amplitudes.shape)


def _rank(problem: Problem, intake: Intake, settings: Settings) -> int:
    if isinstance(intake.rank, int):
        return intake.rank
    N, observed = intake.n_kept, intake.observed
    rank = _dynamics.choose_rank(problem.matrix()[:, observed], settings.tested_lags, N)
    costs.require_model_fits(N, len(observed), settings, rank)
    return rank


def _steps(intake: Intake, rank: int, order: int) -> np.ndarray:
    """Which steps (T - d,) lie within one recording."""
    live = intake.trials.ages[order:] >= order
    if live.sum() < rank:
        raise InputError(
            f"At order {order} the trials hold {live.sum()} steps in all, too few for rank {rank}. "
            "Lower the order or the rank, or check trial_axis."
        )
    return live


def _on_series(
    problem: Problem, intake: Intake, swept: core.Params
) -> tuple[core.Params, np.ndarray]:
    """The factors on the kept series, and those series' means if any time had to be filled."""
    (W, G, V, X), seen = swept, ~intake.source.empty
    lags: dict[int | str, np.ndarray] = dict(enumerate(np.split(V, len(V) // len(W))))
    parts: dict[int | str, np.ndarray] = {"W": W} | lags
    if not seen.all():
        parts["level"] = problem.level(seen)
    lifted = problem.lifted(parts)
    V = lifted[0] if len(lags) == 1 else np.vstack([lifted[lag] for lag in lags])
    W, V = (factor.astype(G.dtype, copy=False) for factor in (lifted["W"], V))
    return core.Params(W, G, V, X), lifted.get("level", np.zeros(0)).ravel()


def _unpadded(params: core.Params, n: int, steps: int) -> core.Params:
    """On the host, without the rows and times that made up a standard shape."""
    W, G, V, X = map(fetch, params)
    return core.Params(W[:n], G, V.reshape(-1, *W.shape)[:, :n].reshape(-1, V.shape[1]), X[:steps])


def fit_free(problem: Problem, intake: Intake, settings: Settings) -> State:
    """Start, sweep, measure the modes, and carry them back to the series."""
    d, rank = settings.known_order, _rank(problem, intake, settings)
    S, n, T = data = problem.padded()
    costs.warn_if_long(n, T, settings, rank)
    live = pad(_steps(intake, rank, d), S.shape[1] - d, dtype=S.dtype)
    solved, losses = run(
        settings, start(data, rank, live), S, live if intake.trials.separate else None
    )
    swept = _unpadded(solved, n, T - d)
    require_finite(swept, losses, settings.dtype)

    measured = quick(_projections, once=True)(solved, S)
    gram, WS, response, energy, total = (fetch(part).astype(float) for part in measured)
    amplitudes, orthonormal = _amplitudes(gram, WS[:, :T], np.finfo(settings.dtype).eps)
    params, level = _on_series(problem, intake, swept)
    signs = choose_signs(params, amplitudes[d:])
    record = make_record(
        problem,
        intake,
        settings,
        losses=losses,
        amplitudes=amplitudes * signs.W,
        responses=response.T[: T - d] * signs.W,
        level=level,
        orthonormal=orthonormal,
        energy=float(energy),
        total=float(total),
    )
    return State(signs.apply(params), record, intake.scaling, intake.completion)
