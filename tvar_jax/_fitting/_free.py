"""Fit the paper's model to the posed problem, and bring the result back to the series."""

import numpy as np
from jax import Array

from tvar_jax import _dynamics, core
from tvar_jax._arrays import fetch, product
from tvar_jax._fitting import _costs
from tvar_jax._fitting._intake import Intake
from tvar_jax._fitting._route import Problem
from tvar_jax._fitting._run import run
from tvar_jax._fitting._settings import Settings
from tvar_jax._fitting._signs import choose_signs
from tvar_jax._fitting._start import start
from tvar_jax._fitting._state import Record, State, require_finite
from tvar_jax._quick import quick
from tvar_jax.core._compile import compiled
from tvar_jax.core._data import Data, project, project_z, squares
from tvar_jax.core._model import responses
from tvar_jax.core._params import stacked


@compiled()
def _projections(params: core.Params, S: Data) -> tuple[Array, Array, Array, Array]:
    """Wᵀ W (R, R), Wᵀ S (R, T), the responses (R, T - d), and ‖S‖²."""
    (W, G, V, X), S = stacked(params, S)
    return W.T @ W, project(S, W), responses(G, X, project_z(S, V)), squares(S).sum()


def _amplitudes(gram: np.ndarray, WS: np.ndarray, eps: float) -> tuple[np.ndarray, np.ndarray]:
    """W⁺ S as (T, R), and the energy (R,) that each mode adds to those before it."""
    values, vectors = np.linalg.eigh(gram)
    keep = values > 16 * eps * values[-1]
    values, vectors = values[keep], vectors[:, keep]
    amplitudes = (WS.T @ vectors / values) @ vectors.T
    triangle = np.linalg.qr(np.sqrt(values)[:, None] * vectors.T).R
    energies = np.sum((amplitudes @ triangle.T) ** 2, axis=0)
    return amplitudes, np.pad(energies, (0, len(gram) - len(energies)))


def _rank(problem: Problem, intake: Intake, settings: Settings) -> int:
    if isinstance(intake.rank, int):
        return intake.rank
    N, observed = int(intake.scaling.kept.sum()), intake.observed
    rank = _dynamics.choose_rank(problem.matrix()[:, observed], settings.tested_lags, N)
    _costs.require_model_fits(N, len(observed), settings, rank)
    return rank


def estimate(problem: Problem, intake: Intake, settings: Settings) -> State:
    """Fit the model."""
    d, scaling, rank = settings.known_order, intake.scaling, _rank(problem, intake, settings)
    S, n, T = data = problem.padded()
    counts, seen = intake.survey.counts[scaling.kept], ~intake.source.empty
    solved, losses = run(settings, start(data, rank, d), S)
    W, G, V, X = map(fetch, solved)
    require_finite(core.Params(W, G, V, X), losses, settings.dtype)
    gram, WS, response, energy = (
        fetch(part).astype(float) for part in quick(_projections, once=True)(solved, S)
    )
    amplitudes, energies = _amplitudes(gram, WS[:, :T], np.finfo(settings.dtype).eps)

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
    )
    return State(signs.apply(params), record, scaling, intake.completion)
