"""Fit the paper's model to the posed problem, and bring the result back to the series."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tvar_jax import _dynamics, core
from tvar_jax._compute import fetch, pad, quick
from tvar_jax._fit import costs
from tvar_jax._fit.intake import Intake
from tvar_jax._fit.records import make_record, require_finite
from tvar_jax._fit.route import Padded, Problem, pose, unsquared
from tvar_jax._fit.settings import Settings
from tvar_jax._fit.starting import start
from tvar_jax._fit.sweeping import run
from tvar_jax._prepare import leading_amplitudes
from tvar_jax._result import State, choose_signs
from tvar_jax._support import InputError
from tvar_jax.core import _model
from tvar_jax.core._compile import compiled
from tvar_jax.core._data import Data, combine, project, project_z, squares
from tvar_jax.core._init import from_vectors
from tvar_jax.core._params import stacked
from tvar_jax.core._regular import Sweeping, advance_regular, begin_regular
from tvar_jax.core._solve import loop


class _Swept(NamedTuple):
    """The factors on a problem's rows, and what they make of its T times."""

    params: core.Params
    losses: np.ndarray
    gram: np.ndarray  # (R, R), Wᵀ W
    WS: np.ndarray  # (R, T or more)
    responses: np.ndarray  # (R, T - d or more)


@compiled()
def _projections(params: core.Params, S: Data) -> tuple[Array, ...]:
    (W, G, V, X), S = stacked(params, S)
    return W.T @ W, project(S, W), _model.responses(G, X, project_z(S, V))


@compiled()
def _sizes(S: Data) -> tuple[Array, Array]:
    """‖S‖², and ‖Σ s_t‖²."""
    total = project(S, combine(S, jnp.ones((1, S.shape[1]), S.dtype)))
    return squares(S).sum(), total.sum()


def _short_form(data: Padded, live: np.ndarray, vectors: Any, settings: Settings) -> _Swept | None:
    """By the short form of the sweeps, if it holds to the end."""
    (S, n, T), rank, d = data, len(vectors[0]), settings.known_order
    if S.dtype != np.float64 or rank**2 >= len(live):
        return None
    state, regular = quick(begin_regular, once=True)(S, live, *vectors)
    if not fetch(regular):
        return None

    def advance(state: Sweeping, **counts: int) -> Any:
        return quick(advance_regular)(state, S, **counts)

    state, losses = run(advance, state, S.shape, rank, settings)
    if not np.isfinite(losses).all():
        return None
    (W, WS, gram, _), G, V, X = jax.tree.map(fetch, (state.modes, state.G, state.V, state.X))
    params = core.Params(W[:n], G, V[:, :n].reshape(-1, rank), X.T[: T - d])
    return _Swept(params, losses, gram, WS, np.linalg.solve(gram, WS[:, d:] * live))


def _guarded(
    data: Padded, live: np.ndarray, vectors: Any, settings: Settings, trials: bool
) -> _Swept:
    """By the sweeps of ``core.solve``."""
    (S, n, T), first = data, quick(from_vectors, once=True)(data.S, live, *vectors)

    def advance(params: core.Params, **counts: int) -> Any:
        return quick(loop)(params, S, live if trials else None, **counts)

    solved, losses = run(advance, first, S.shape, len(vectors[0]), settings)
    W, G, V, X = map(fetch, solved)
    V = V.reshape(-1, *W.shape)[:, :n].reshape(-1, V.shape[1])
    measured = (fetch(part).astype(float) for part in quick(_projections, once=True)(solved, S))
    return _Swept(core.Params(W[:n], G, V, X[: T - settings.known_order]), losses, *measured)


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
    S, T = problem.matrix, int(observed.sum())
    S = S if observed.all() else S[observed][:, observed] if problem.squared else S[:, observed]
    count = _dynamics.examined(N, T, settings.tested_lags)
    found = leading_amplitudes(S, count, problem.squared)
    rank = _dynamics.choose_rank(*found, settings.tested_lags, N)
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


def _sweep(
    problem: Problem, intake: Intake, settings: Settings, rank: int
) -> tuple[Problem, Padded, _Swept]:
    """The result, and the form of the problem that gave it."""
    data, d, swept = problem.padded(), settings.known_order, None
    live = pad(_steps(intake, rank, d), data.S.shape[1] - d, dtype=data.S.dtype)
    if (vectors := start(data, rank, live)) is not None:
        swept = _short_form(data, live, vectors, settings)
    if swept is None and problem.squared:
        return _sweep(unsquared(problem, intake, settings, rank), intake, settings, rank)
    return problem, data, swept or _guarded(data, live, vectors, settings, intake.trials.separate)


def fit_free(intake: Intake, settings: Settings) -> State:
    """Start, sweep, measure the modes, and carry them back to the series."""
    problem = pose(intake, settings)
    (n, T), d, rank = problem.matrix.shape, settings.known_order, _rank(problem, intake, settings)
    costs.warn_if_long(n, T, settings, rank)
    problem, data, (swept, losses, gram, WS, response) = _sweep(problem, intake, settings, rank)
    require_finite(swept, losses, settings.dtype)
    energy, total = map(fetch, quick(_sizes, once=True)(data.S))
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
