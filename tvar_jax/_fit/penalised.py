"""Fit smooth or switching dynamics to the posed problem, and bring them back to the series."""

from typing import NamedTuple

import numpy as np

from tvar_jax import _dynamics
from tvar_jax._compute import AnyArray, fetch, peak_signs, product
from tvar_jax._fit import costs
from tvar_jax._fit.intake import Intake
from tvar_jax._fit.records import make_record, require_finite
from tvar_jax._fit.route import Problem
from tvar_jax._fit.settings import Settings
from tvar_jax._prepare import Completion
from tvar_jax._result import Choices, Outlook, State, signed_in_time
from tvar_jax._support import bar
from tvar_jax.core import Params


class _Modes(NamedTuple):
    """The principal components, with their basis on the kept series."""

    components: _dynamics.Components
    level: np.ndarray  # (n,) or empty: the series' means, if times had to be filled
    residual_variance: np.ndarray  # (n,), outside the components
    total: float  # ‖Σ s_t‖²


def _rank(S: AnyArray, intake: Intake, settings: Settings) -> int:
    if isinstance(intake.rank, int):
        return intake.rank
    rank = _dynamics.choose_rank(S, settings.tested_lags, intake.n_kept)
    costs.require_model_fits(intake.n_kept, S.shape[1], settings, rank)
    return rank


def _residual_squares(
    W: np.ndarray, seen: np.ndarray, crossed: np.ndarray, squares: np.ndarray
) -> np.ndarray:
    """‖s − A w‖² (n,) for each series s and its row w of W, from s A and ‖s‖².

    A is the amplitudes at the times that were ``seen``.
    """
    fitted = np.sum(W @ (seen.T @ seen) * W, axis=1)
    return np.maximum(squares[:, 0] - 2 * np.sum(W * crossed, axis=1) + fitted, 0)


def _modes(problem: Problem, intake: Intake, settings: Settings) -> _Modes:
    """Find the principal components, and carry them back to the series."""
    S, seen = problem.matrix(), ~intake.source.empty
    basis, amplitudes, energy = _dynamics.principal(S, _rank(S, intake, settings))
    parts = {"W": fetch(basis), "crossed": product(S, amplitudes * seen[:, None])}
    lifted = problem.lifted(
        parts | ({} if seen.all() else {"level": problem.level(seen)}), squares=True
    )
    W, signs = lifted["W"], peak_signs(lifted["W"])
    residual = _residual_squares(W, amplitudes[seen], lifted["crossed"], lifted["squares"])
    return _Modes(
        components=_dynamics.Components(W * signs, amplitudes * signs, energy),
        level=lifted.get("level", np.zeros(0)).ravel(),
        residual_variance=residual / intake.counts,
        total=float(np.sum(product(S, np.ones((len(seen), 1))) ** 2)),
    )


def _request(settings: Settings, intake: Intake, W: np.ndarray) -> _dynamics.Request:
    origin = None
    if "center" in settings.automatic:
        origin = intake.scaling.apply(np.zeros((len(intake.scaling.kept), 1)))[:, 0] @ W
    return _dynamics.Request(
        order=settings.order if isinstance(settings.order, int) else None,
        dynamics=None if isinstance(settings.dynamics, str) else settings.dynamics,
        # Without centring, the first mode is the mean, and carries the level itself.
        level=settings.center or "order" in settings.automatic,
        origin=origin,
        sweeps=settings.sweeps,
        tested_lags=settings.tested_lags,
    )


def _moved(completion: Completion | None, shift: np.ndarray) -> Completion | None:
    """The model of the gaps for data with `shift` (n,) added: one more mode, of a fixed weight."""
    if completion is None or not shift.any():
        return completion
    basis, mean, covariance, noise = completion
    return Completion(
        np.column_stack([basis, shift]), np.append(mean, 1), np.pad(covariance, (0, 1)), noise
    )


def _bridged(model: _dynamics.Model, seen: np.ndarray, trials: _dynamics.Trials) -> np.ndarray:
    """The amplitudes (T, R), with each recording's unseen times bridged by its own dynamics."""
    amplitudes = model.tracker.size * model.tracker.amplitudes
    for span in trials.spans:
        if not seen[span].all() and (own := _dynamics.one_trial(model, span)):
            amplitudes[span] = _dynamics.bridge(own, seen[span])
    return amplitudes


def fit_penalised(
    problem: Problem, intake: Intake, settings: Settings
) -> tuple[State, _dynamics.History]:
    """Find the modes, then their dynamics. What was learnt of the history comes with them."""
    components, level, residual_variance, total = _modes(problem, intake, settings)
    (W, amplitudes, energy), seen = components, ~intake.source.empty
    with bar("fitting", _dynamics.STAGES, settings.progress) as progress:
        model, offset, losses, cycles, searched = _dynamics.estimate(
            components,
            _request(settings, intake, W),
            n_series=len(W),
            observed=intake.observed,
            trials=intake.trials,
            tick=progress.update,
        )
    params = Params._make(np.asarray(f, settings.dtype) for f in signed_in_time(model.params))
    require_finite(params, losses, settings.dtype)
    model, shift = model._replace(params=params), W @ offset
    record = make_record(
        problem,
        intake,
        settings,
        losses=losses,
        amplitudes=_bridged(model, seen, intake.trials),
        responses=_dynamics.responses(model),
        level=level + shift[: len(level)],
        orthonormal=amplitudes,
        energy=float(energy.sum()),
        total=total,
    )
    state = State(
        params,
        record,
        intake.scaling.shifted(shift),
        _moved(intake.completion, shift),
        dynamics=model.dynamics,
        tracker=model.tracker,
        transition=model.transition,
        outlook=Outlook(residual_variance),
        choices=Choices(" ".join(settings.automatic), about_zero=bool(offset.any())),
    )
    return state, _dynamics.history_of(model, intake.trials, cycles, searched)
