"""The state of a fit around a ``core.Model``."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from tvar_jax._compute import AnyArray, fetch, loaded, namespace
from tvar_jax._dynamics import Trials, at_times, to_host
from tvar_jax._forecasts import Drive, Runner
from tvar_jax._labels import Layout, default_names, unwrap
from tvar_jax._prepare import Scaling, as_floats, cuts_of, survey
from tvar_jax._result.new_data import require_room
from tvar_jax._result.state import Bounds, Memory, Record, State
from tvar_jax._support import InputError
from tvar_jax.core import Constant, Model, Smooth, Switching
from tvar_jax.core._dynamics import Dynamics, is_auto
from tvar_jax.core._fitted import on_amplitudes

_FEWEST_PAIRS = 16  # of times in a row, to know what a usual step is
_ROWS = 256  # series at once, whose steps then stay in the cache


def centred_share(orthonormal: np.ndarray, energy: float, total: float) -> np.ndarray:
    """Each mode's share (R,) of the variance about the mean, or nothing if rounding hides that.

    ``orthonormal`` (T, R) are the modes' amplitudes, ``energy`` is ‖S‖² and ``total`` ‖Σ s_t‖².
    """
    variance = energy - total / len(orthonormal)
    shares = len(orthonormal) * orthonormal.var(axis=0) / max(variance, 1e-300)
    resolved = variance > 1e-11 * energy and shares.sum() < 1.01
    return shares / max(shares.sum(), 1) if resolved else shares[:0]


def ends_of(present: np.ndarray, trials: Trials) -> list[int]:
    """For each trial, the position after its last value."""
    return [s.start + 1 + np.flatnonzero(present[s]).max(initial=-1) for s in trials.spans]


def remember(
    model: Model,
    windows: Sequence[np.ndarray],
    ends: Sequence[int],
    present: np.ndarray,
    seen: AnyArray | None,
) -> Memory:
    """From the prepared ``windows`` (n, k) with which the trials end, whose gaps are NaN."""
    runner, (n, _) = Runner(model), model.W.shape
    last = np.zeros((len(windows), n, runner.order))
    for own, window, end in zip(last, windows, ends, strict=True):
        if window.shape[1] >= runner.order:
            drive = Drive(model.inputs.values[:end], model.inputs.values[:0])
            own[:] = runner.completed(window[:, -runner.recalled :], drive)[:, -runner.order :]
    squares, pairs = np.zeros(n), np.zeros(n, int)
    for window, rows in itertools.product(windows, cuts_of(n, _ROWS)):
        steps = np.diff(window[rows])
        steps[gaps := np.isnan(steps)] = 0
        squares[rows] += np.einsum("nt,nt->n", steps, steps)
        pairs[rows] += steps.shape[1] - np.count_nonzero(gaps, axis=1)
    usual = squares / np.maximum(pairs, 1)
    # A series that was never seen at two times in a row may step across its whole range.
    usual = np.where(pairs > 0, usual, (model.units.size * model.units.reach) ** 2)
    scattered = seen is not None and (present[present > 0] < n).any()
    bits = fetch(namespace(seen).packbits(seen)) if scattered else np.zeros(0, np.uint8)
    return Memory(last, present, bits, usual[: n * (pairs.max() >= _FEWEST_PAIRS)])


def state_of(
    model: Model,
    requested: Dynamics,
    amplitudes: np.ndarray,
    memory: Memory,
    scaling: Scaling,
    *,
    squares: tuple[float, float],
    sweeps: int,
    missing: Sequence[float] = (),
    chosen: Sequence[str] = (),
) -> State:
    """``amplitudes`` (T, R) are prepared. ``squares`` are the mean of ‖s_t‖² and ‖mean s_t‖²."""
    (T, _), n, losses = amplitudes.shape, len(model.W), np.asarray(model.search.loss, float)
    window = (memory.last[-1] / model.units.size).astype(model.G.dtype, copy=False)
    model = model._replace(latest=model.latest._replace(window=window))
    energies, energy = np.sum(amplitudes**2, axis=0), T * squares[0]
    energy = max(energy, energies.sum())
    record = Record(
        loss=np.pad(losses, (0, sweeps), mode="edge")[:sweeps],
        amplitudes=amplitudes,
        responses=np.zeros(0),
        variance_share=energies / (energy or 1),
        missing=np.array(missing, float),
        missing_share=float(1 - memory.present.mean() / n),
        unexplained=float(energy - energies.sum()) / (n * T),
        level=np.zeros(0),
        persistence=np.nan,
        centered=model.units.mean is not None,
        centred_share=centred_share(amplitudes, energy, T * T * squares[1]),
    )
    own = [field.name for field in dataclasses.fields(requested) if field.init]
    found = [name for name in own if is_auto(getattr(requested, name))]
    used: dict[str, Any] = {name: float(getattr(model.search, name)) for name in found}
    dynamics, names = dataclasses.replace(requested, **used), " ".join([*chosen, *found])
    return State(
        on_amplitudes(model), record, scaling, None, Bounds(), dynamics, model, memory, names
    )


def _kind(model: Model, ages: np.ndarray) -> Dynamics:
    """The dynamics whose prior the model has: no drift, one rate, or a rate for each time."""
    d, K = len(model.bank), len(model.G)
    if K == 1 and not model.belief.unforeseen.any():
        return Constant()
    rates = at_times(model, np.flatnonzero(ages[d + 1 :] > d)).belief.rates
    steady = K == 1 or not len(rates) or np.ptp(rates) <= 1e-3 * rates.max()
    return (Smooth if steady else Switching)(time_rank=K)


def _require_match(model: Any, kept: int, T: int) -> None:
    if not isinstance(model, Model):
        raise InputError(f"model is a {type(model).__name__}. Give a Model, from core.estimate.")
    if np.ndim(model.W) != 2:
        raise InputError(
            "This is a batch of models. Give one, as jax.tree.map(lambda leaf: leaf[0], models)."
        )
    if (shape := (len(model.W), len(model.X) + len(model.bank))) != (kept, T):
        raise InputError(
            f"The model is of {shape[0]:,} series and {shape[1]:,} times, but the data has "
            f"{kept:,} series with values and {T:,} times. Give the data that it was fitted to."
        )
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(model)):
        raise InputError("The model is not finite. Mark gaps with observed= in core.estimate.")


def around(model: Model, data: Any, time_axis: Any, trial_axis: Any) -> tuple[State, Layout]:
    """The fit whose ``model`` was estimated from this ``data``."""
    values, layout = unwrap(data, time_axis, trial_axis)
    require_room(layout.n_series, layout.n_times, "Holding this data")
    matrix = as_floats(fetch(loaded(values)).reshape(layout.n_series, -1), ())
    (found := survey(matrix, (), moments=False)).refuse_infinity(layout.describe)
    every = np.shape(getattr(model, "W", ()))[:1] == (layout.n_series,)
    kept, trials = (found.counts > 0) | every, Trials.of(layout.spans, layout.has_trials)
    _require_match(model, int(kept.sum()), layout.n_times)
    model, (mean, weight) = to_host(model), np.outer([0.0, 1.0], np.ones(len(kept)))
    mean[kept] = 0 if model.units.mean is None else model.units.mean
    weight[kept] = model.units.weights
    scaling = Scaling(kept, mean, np.ones(len(kept)), weight, 1.0)
    S = scaling.apply(matrix)
    whole, ends = Runner(model).filled(S, trials.ages), ends_of(found.present, trials)
    windows = [S[:, span.start : end] for span, end in zip(trials.spans, ends, strict=True)]
    state = state_of(
        model,
        _kind(model, trials.ages),
        whole.T @ model.W,
        remember(model, windows, ends, found.present, ~np.isnan(S)),
        scaling,
        squares=(np.sum(whole**2) / layout.n_times, np.sum(whole.mean(axis=1) ** 2)),
        sweeps=len(model.search.loss),
    )
    bounds = Bounds(0.0, automatic=True) if found.low.min() >= 0 else Bounds()
    return state._replace(bounds=bounds, input_names=default_names(len(model.inputs.scale))), layout
