"""Fit smooth or switching dynamics to the posed problem, and bring them back to the series."""

from typing import NamedTuple

import numpy as np

from tvar_jax import _dynamics
from tvar_jax._arrays import fetch, product
from tvar_jax._fitting import _costs
from tvar_jax._fitting._intake import Intake
from tvar_jax._fitting._route import Problem
from tvar_jax._fitting._settings import Settings
from tvar_jax._fitting._signs import peak_signs, signed_in_time
from tvar_jax._fitting._state import Choices, Outlook, Record, State, centred_share, require_finite
from tvar_jax._prepare._completion import Completion
from tvar_jax._progress import bar
from tvar_jax.core import Params


class _Modes(NamedTuple):
    """The principal components, with their basis on the kept series."""

    components: _dynamics.Components
    level: np.ndarray  # (n,) or empty: the series' means, if times had to be filled
    residual_variance: np.ndarray  # (n,), outside the components
    total: float  # ‖Σ s_t‖²


def _modes(problem: Problem, intake: Intake, settings: Settings) -> _Modes:
    """Whatever has a row for each series is lifted together, in the last pass over the data."""
    S, rank, seen = problem.matrix(), intake.rank, ~intake.source.empty
    counts = intake.survey.counts[intake.scaling.kept]
    if not isinstance(rank, int):
        rank = _dynamics.choose_rank(S, settings.tested_lags, len(counts))
        _costs.require_model_fits(len(counts), len(seen), settings, rank)
    basis, amplitudes, energy = _dynamics.principal(S, rank)
    mixes = np.column_stack([amplitudes * seen[:, None], seen / seen.sum()])
    small = fetch(basis), product(S, mixes)
    lifted = problem.lift(np.hstack(small), True)
    W, crossed, level, squares = np.split(lifted, [rank, 2 * rank, 2 * rank + 1], axis=1)
    fitted = np.sum(W @ (amplitudes[seen].T @ amplitudes[seen]) * W, axis=1)
    residual = squares[:, 0] - 2 * np.sum(W * crossed, axis=1) + fitted
    signs = peak_signs(W)
    return _Modes(
        _dynamics.Components(W * signs, amplitudes * signs, energy),
        level[: 0 if seen.all() else None, 0].copy(),
        np.maximum(residual, 0) / counts,
        float(np.sum(product(S, np.ones((len(seen), 1))) ** 2)),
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


def _bridged(
    model: _dynamics.Model, seen: np.ndarray, trials: _dynamics.Trials | None
) -> np.ndarray:
    """The amplitudes (T, R), with each recording's unseen times bridged by its own dynamics."""
    amplitudes = model.tracker.size * model.tracker.amplitudes
    for span in trials.spans if trials else [slice(0, len(seen))]:
        if not seen[span].all() and (own := _dynamics.one_trial(model, span)):
            amplitudes[span] = _dynamics.bridge(own, seen[span])
    return amplitudes


def estimate(
    problem: Problem, intake: Intake, settings: Settings
) -> tuple[State, _dynamics.History]:
    """Fit the model. What was found of its history on the way comes with it."""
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
    counts, energies = intake.survey.counts[intake.scaling.kept], np.sum(amplitudes**2, axis=0)
    record = Record(
        loss=losses,
        amplitudes=_bridged(model, seen, intake.trials),
        responses=_dynamics.responses(model),
        variance_share=energies / (energy.sum() or 1),
        missing=np.array(settings.missing),
        missing_share=float(1 - counts.mean() / len(seen)),
        unexplained=max(float(energy.sum() - energies.sum()), 0) / counts.sum(),
        level=level + shift[: len(level)],
        persistence=problem.persistence,
        centered=settings.center,
        centred_share=centred_share(amplitudes, energy.sum(), total),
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
