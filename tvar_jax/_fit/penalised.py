"""Fit the core's model: summarise the series as ``core.estimate`` does, choose sizes, and solve."""

from typing import Any, NamedTuple

import jax
import numpy as np

from tvar_jax import _dynamics
from tvar_jax._compute import AnyArray, fetch, namespace, on_host, peak_signs, quick, where_it_lies
from tvar_jax._fit import costs
from tvar_jax._fit.intake import Intake
from tvar_jax._fit.records import require_finite
from tvar_jax._fit.settings import Settings
from tvar_jax._forecasts import Runner, hold_out
from tvar_jax._prepare import Excerpt, principal
from tvar_jax._result import State, ends_of, remember, state_of
from tvar_jax._support import bar, one_blas_thread
from tvar_jax.core import Model
from tvar_jax.core._ahead import recalled_times
from tvar_jax.core._estimate import measured_times, summarise, summary_mask, summary_of
from tvar_jax.core._fitted import Units
from tvar_jax.core._inputs import Inputs, inputs_of, no_inputs
from tvar_jax.core._summary import SAMPLED, Summary, sampled

_STAGES = 3
_USUAL_STEPS = 1024  # at most, from which to judge whether a later one is wild


class _Reduced(NamedTuple):
    """All that the solver needs of n series, in the model's units, with guesses in the gaps."""

    W: np.ndarray  # (n, R)
    sample: np.ndarray  # (m, T)
    amplitudes: np.ndarray  # (R, T)


def _units(intake: Intake, center: bool) -> tuple[Units, float]:
    """The model's units, and the squared norm of the mean of the prepared data."""
    kept, found = intake.scaling.kept, intake.survey
    scaling = intake.scaling.select(kept)
    mean, low, high = (
        (each[kept] - scaling.mean) * scaling.gain for each in (found.mean, found.low, found.high)
    )
    size = np.sqrt(np.sum((found.spread[kept] * scaling.gain) ** 2 + mean**2)) or np.float64(1)
    ranges = (low + high) / (2 * size), (high - low) / size
    return Units(scaling.mean if center else None, scaling.gain, size, *ranges), mean @ mean


def _reduce_whole(
    intake: Intake, settings: Settings, wanted: Excerpt, size: float, inputs: np.ndarray
) -> tuple[_Reduced, Excerpt]:
    """For data whose gaps, if any, are whole times. It may be streamed or sharded."""
    n, held, lags, rank = intake.n_kept, ~intake.source.empty, settings.tested_lags, intake.rank
    count = rank if isinstance(rank, int) else _dynamics.examined(n, int(held.sum()), lags)
    energy = float(size**2 * held.sum())
    (W, amplitudes), excerpt = principal(intake.source, count, energy, wanted, settings.dtype)
    if not isinstance(rank, int):
        given = inputs[held] if inputs.size else None
        rank = _dynamics.choose_rank(amplitudes[held], energy, lags, n, given)
        costs.require_model_fits(n, len(held), settings, rank)
    signs, sample = peak_signs(W[:, :rank]), np.where(held, excerpt.series, 0) / size
    return _Reduced(W[:, :rank] * signs, sample, (amplitudes[:, :rank] * signs).T / size), excerpt


def _holed(S: AnyArray, rows: Any, empty: Any, size: Any, dtype: np.dtype) -> tuple[AnyArray, ...]:
    """Those ``rows`` of the prepared S in the model's units, with zero gaps; and what is seen."""
    xp, S = namespace(S), S if len(rows) == len(S) else S[rows]
    seen = ~xp.isnan(S) & ~empty[None, :]
    return (xp.where(seen, S, 0) / size).astype(dtype, copy=False), seen


def _reduce_holed(intake: Intake, size: float, dtype: np.dtype) -> tuple[_Reduced, AnyArray]:
    """For data with scattered gaps, whose mask (n, T) comes second."""
    source = intake.source
    given = np.flatnonzero(source.scaling.kept), source.empty, size
    values, seen = both = where_it_lies(_holed, source.matrix(), *given, dtype=dtype)
    n, T = seen.shape
    if on_host(values):
        both = tuple(_dynamics.led(each, n, _dynamics.roomy_times(T, n)) for each in both)
    W, sample, amplitudes = map(fetch, quick(summarise)(*both, rank=int(intake.rank)))
    return _Reduced(W, sample[:, -T:], amplitudes[:, -T:]), seen


def _last_times(intake: Intake, longest: int) -> tuple[list[np.ndarray], np.ndarray]:
    """The times with which each trial ends, and those from which the noise is measured."""
    n, T, trials = intake.n_kept, len(intake.source.empty), intake.trials
    usual = min(measured_times(n, longest), _USUAL_STEPS) // len(trials.spans)
    count = max(recalled_times(n, longest), usual)
    ends = zip(trials.spans, ends_of(intake.survey.present, trials), strict=True)
    measured = np.arange(max(T - measured_times(n, longest), 0), T * (n > SAMPLED))
    return [np.arange(max(end - count, span.start), end) for span, end in ends], measured


def _amplitudes(model: Model, summary: Summary, seen: np.ndarray | None) -> np.ndarray:
    """Those (T, R) of the ``summary``, with the expected values of its ``model`` in the gaps."""
    rows = np.asarray(summary.rows, float)
    if seen is not None:
        rows = Runner(model).filled(np.where(seen, rows, np.nan), summary.ages)
    return rows.T @ summary.W


def fit_penalised(intake: Intake, settings: Settings, raw: np.ndarray | None) -> State:
    """The model of the data and any ``raw`` inputs (Q, T), at the likeliest sizes."""
    n, trials, present, dtype = intake.n_kept, intake.trials, intake.survey.present, settings.dtype
    request = _dynamics.WantedForm(
        settings.order if isinstance(settings.order, int) else None,
        None if isinstance(settings.dynamics, str) else settings.dynamics,
    )
    _dynamics.require_steps(intake.observed, settings.known_order, trials)
    longest = request.order or _dynamics.longest_order(n, np.diff(trials.edges))
    (units, offset), (ends, measured) = (
        _units(intake, settings.center),
        _last_times(intake, longest),
    )
    times = np.unique(np.concatenate([*ends, measured]))
    wanted = Excerpt(sampled(n, len(present)), times)
    seen, inputs = None, no_inputs(dtype)
    if raw is not None:
        inputs = Inputs(
            *(each.astype(dtype) for each in inputs_of(raw, trials.ages, settings.center))
        )
    if intake.scattered:
        sample, columns = intake.source.last_pass(None, wanted)[2]
        reduced, seen = _reduce_holed(intake, units.size, dtype)
    else:
        reduced, (sample, columns) = _reduce_whole(
            intake, settings, wanted, units.size, inputs.values
        )

    W, rows, amplitudes = (np.asarray(part, dtype) for part in reduced)
    summary = summary_of(
        W, rows, amplitudes, trials.ages, present > 0, settings.center, inputs.values
    )
    mask = None if (present == n).all() else summary_mask(~np.isnan(sample), present, n, W.shape[1])
    solver = _dynamics.Solver(summary, mask, settings.sweeps, trials.separate, longest)
    series = _dynamics.Series(W, columns[:, len(times) - len(measured) :], units)
    # The solver has only the summary, which is small, and moves it to and fro as it likes.
    with (
        bar("fitting", _STAGES, settings.progress) as progress,
        one_blas_thread(),
        jax.transfer_guard("allow"),
    ):
        form = _dynamics.choose(solver, request, longest)
        progress.update()
        model, small, filled, cycles = _dynamics.estimate(solver, form, series)
        require_finite(model, model.search.loss, dtype)
        progress.update()
        held_out = hold_out(filled, form, solver.seen)
        progress.update()
    model = model._replace(inputs=inputs)
    windows = [columns[:, np.searchsorted(times, own[:1]).sum() :][:, : len(own)] for own in ends]
    return state_of(
        model,
        form.dynamics,
        units.size * _amplitudes(small, summary, mask),
        remember(model, windows, ends_of(present, trials), present, seen),
        intake.scaling,
        squares=(float(units.size**2 * (offset > 0 or units.reach.any())), float(offset)),
        sweeps=settings.sweeps,
        missing=settings.missing,
        chosen=settings.automatic,
    )._replace(held_out=held_out, cycles=cycles)
