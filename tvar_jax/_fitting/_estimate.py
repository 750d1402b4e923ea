"""Solve the posed problem, and bring the result back to the series."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from tvar_jax import _dynamics, core
from tvar_jax._arrays import fetch
from tvar_jax._errors import InputError
from tvar_jax._fitting import _costs
from tvar_jax._fitting._intake import Intake
from tvar_jax._fitting._route import Problem
from tvar_jax._fitting._run import run
from tvar_jax._fitting._settings import Settings
from tvar_jax._fitting._signs import choose_signs
from tvar_jax._fitting._start import start
from tvar_jax._fitting._state import Outlook, Record, State
from tvar_jax._quick import quick
from tvar_jax.core._compile import compiled
from tvar_jax.core._data import Data, project, project_z, stored
from tvar_jax.core._dynamics import Dynamics
from tvar_jax.core._model import responses
from tvar_jax.core._params import stacked


@compiled()
def _projections(params: core.Params, S: Data) -> tuple[Array, Array, Array, Array]:
    """Wᵀ W (R, R), Wᵀ S (R, T), the responses (R, T - d), and ‖S‖²."""
    (W, G, V, X), S = stacked(params, S)
    energy = sum(jnp.sum(band**2) for band in stored(S))
    return W.T @ W, project(S, W), responses(G, X, project_z(S, V)), jnp.asarray(energy)


def _amplitudes(gram: np.ndarray, WS: np.ndarray, eps: float) -> tuple[np.ndarray, np.ndarray]:
    """W⁺ S as (T, R), and the energy (R,) that each mode adds to those before it."""
    values, vectors = np.linalg.eigh(gram)
    keep = values > 16 * eps * values[-1]
    values, vectors = values[keep], vectors[:, keep]
    amplitudes = (WS.T @ vectors / values) @ vectors.T
    triangle = np.linalg.qr(np.sqrt(values)[:, None] * vectors.T).R
    energies = np.sum((amplitudes @ triangle.T) ** 2, axis=0)
    return amplitudes, np.pad(energies, (0, len(gram) - len(energies)))


def _solve(
    problem: Problem, intake: Intake, settings: Settings
) -> tuple[core.Params, np.ndarray, Dynamics | None, np.ndarray]:
    """The params for ``problem.S``, the losses, the dynamics chosen, and the times learnt from."""
    S, rank, order = problem.S, intake.rank, settings.order
    N, present = int(intake.scaling.kept.sum()), intake.survey.present
    # Fewer values than modes do not tell the state at that time.
    observed = present >= min(rank if isinstance(rank, int) else 1, present.max())
    if settings.dynamics is not None:
        runner = functools.partial(run, settings)
        params, losses, chosen = _dynamics.estimate(
            S, rank, order, settings.dynamics, n_series=N, observed=observed, run=runner
        )
        return params, losses, chosen, observed
    if not isinstance(rank, int):
        rank = _dynamics.choose_rank(jnp.asarray(S)[:, observed], order, N)
        _costs.require_model_fits(N, len(observed), settings, rank)
    return *run(settings, start(S, rank, order), S), None, observed


def estimate(problem: Problem, intake: Intake, settings: Settings) -> State:
    """Fit the model."""
    solved, losses, chosen, observed = _solve(problem, intake, settings)
    S, d, scaling = problem.S, settings.order, intake.scaling
    counts, seen = intake.survey.counts[scaling.kept], ~intake.source.empty
    W, G, V, X = map(fetch, solved)
    if not all(np.isfinite(array).all() for array in (W, G, V, X, losses)):
        raise InputError(
            f"The fit at rank {W.shape[1]} broke down in {settings.dtype}: its factors are not "
            "finite. Try dtype='float64', standardize=True, or a lower rank."
        )
    gram, WS, response, energy = (
        fetch(part).astype(float) for part in quick(_projections, once=True)(solved, S)
    )
    amplitudes, energies = _amplitudes(gram, WS, np.finfo(settings.dtype).eps)

    # Whatever has a row for each series is lifted together, in the last pass over the data.
    mixes = [np.zeros((len(seen), 0)), np.zeros((len(seen), 0)), np.zeros((len(seen), 0))]
    if not seen.all():
        mixes[0] = (seen / seen.sum())[:, None]
    if chosen:
        mixes[1:] = np.eye(len(seen), d, d - len(seen)), amplitudes * seen[:, None]
    small = [W, *np.split(V, d)]
    if chosen or not seen.all():
        small.append(fetch(jnp.matmul(jnp.asarray(S), np.hstack(mixes), precision="highest")))
    lifted = problem.lift(np.hstack(small), chosen is not None)
    widths = [W.shape[1]] * (d + 1) + [mix.shape[1] for mix in mixes]
    W, *lags, level, recent, crossed, squares = np.split(lifted, np.cumsum(widths), axis=1)
    V = lags[0] if d == 1 else np.vstack(lags)
    params = core.Params(W.astype(G.dtype, copy=False), G, V.astype(G.dtype, copy=False), X)

    signs = choose_signs(params, None if chosen else amplitudes[d:])
    tracker = outlook = None
    if chosen:
        fitted = np.sum(W @ (amplitudes[seen].T @ amplitudes[seen]) * W, axis=1)
        residual = squares[:, 0] - 2 * np.sum(W * crossed, axis=1) + fitted
        outlook = Outlook(recent.copy(), np.maximum(residual, 0) / counts)
        tracker = _dynamics.track(
            signs.apply(solved), S, chosen, n_series=len(counts), observed=observed
        )
    params, amplitudes = signs.apply(params), amplitudes * signs.W
    if chosen and not seen.all():
        amplitudes = _dynamics.bridge(params, amplitudes, seen)
    record = Record(
        loss=np.asarray(losses, float),
        amplitudes=amplitudes,
        responses=response.T * signs.W,
        variance_share=energies / (energy or 1),
        missing=np.array(settings.missing),
        missing_share=float(1 - counts.mean() / len(seen)),
        unexplained=max(float(energy - energies.sum()), 0) / counts.sum(),
        level=level.ravel(),
        persistence=problem.persistence,
        centered=settings.center,
    )
    return State(params, record, scaling, intake.completion, chosen, tracker, outlook)
