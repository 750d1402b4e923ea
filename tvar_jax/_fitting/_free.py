"""Fit the paper's model to the posed problem, and bring the result back to the series."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from tvar_jax import _dynamics, core
from tvar_jax._arrays import fetch, product
from tvar_jax._errors import InputError
from tvar_jax._fitting import _costs
from tvar_jax._fitting._intake import Intake
from tvar_jax._fitting._route import Problem
from tvar_jax._fitting._run import run
from tvar_jax._fitting._settings import Settings
from tvar_jax._fitting._signs import choose_signs
from tvar_jax._fitting._start import start
from tvar_jax._fitting._state import Record, State, centred_share, require_finite
from tvar_jax._quick import pad, quick
from tvar_jax.core._compile import compiled
from tvar_jax.core._data import Data, combine, project, project_z, squares
from tvar_jax.core._model import responses
from tvar_jax.core._params import stacked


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
    N, observed = int(intake.scaling.kept.sum()), intake.observed
    rank = _dynamics.choose_rank(problem.matrix()[:, observed], settings.tested_lags, N)
    _costs.require_model_fits(N, len(observed), settings, rank)
    return rank


def _steps(intake: Intake, rank: int, order: int) -> np.ndarray:
    """Which steps (T - d,) lie within one recording."""
    if intake.trials is None:
        return np.ones(len(intake.observed) - order, bool)
    live = intake.trials.ages[order:] >= order
    if live.sum() < rank:
        raise InputError(
            f"At order {order} the trials hold {live.sum()} steps in all, too few for rank {rank}. "
            "Lower the order or the rank, or check trial_axis."
        )
    return live


def estimate(problem: Problem, intake: Intake, settings: Settings) -> State:
    """Fit the model."""
    d, scaling, rank = settings.known_order, intake.scaling, _rank(problem, intake, settings)
    S, n, T = data = problem.padded()
    _costs.warn_if_long(n, T, settings, rank)
    counts, seen = intake.survey.counts[scaling.kept], ~intake.source.empty
    live = pad(_steps(intake, rank, d), S.shape[1] - d, dtype=S.dtype)
    solved, losses = run(settings, start(data, rank, live), S, live if intake.trials else None)
    W, G, V, X = map(fetch, solved)
    require_finite(core.Params(W, G, V, X), losses, settings.dtype)
    gram, WS, response, energy, total = (
        fetch(part).astype(float) for part in quick(_projections, once=True)(solved, S)
    )
    amplitudes, orthonormal = _amplitudes(gram, WS[:, :T], np.finfo(settings.dtype).eps)
    energies = np.sum(orthonormal**2, axis=0)

    # Whatever has a row for each series is lifted together, in the last pass over the data.
    small = [factor[:n] for factor in (W, *np.split(V, d))]
    if not seen.all():
        mean = (seen / seen.sum())[:, None]
        small.append(product(problem.matrix(), mean))
    lifted = problem.lift(np.hstack(small), False)
    W, *lags, level = np.split(lifted, W.shape[1] * np.arange(1, d + 2), axis=1)
    V = lags[0] if d == 1 else np.vstack(lags)
    params = core.Params(
        W.astype(G.dtype, copy=False), G, V.astype(G.dtype, copy=False), X[: T - d]
    )

    signs = choose_signs(params, amplitudes[d:])
    record = Record(
        loss=np.asarray(losses, float),
        amplitudes=amplitudes * signs.W,
        responses=response.T[: T - d] * signs.W,
        variance_share=energies / (energy or 1),
        missing=np.array(settings.missing),
        missing_share=float(1 - counts.mean() / len(seen)),
        unexplained=max(float(energy - energies.sum()), 0) / counts.sum(),
        level=level.ravel(),
        persistence=problem.persistence,
        centered=settings.center,
        centred_share=centred_share(orthonormal, float(energy), float(total)),
    )
    return State(signs.apply(params), record, scaling, intake.completion)
