"""``core.estimate`` for data that the host has summarised, in programs of standard shapes."""

from typing import NamedTuple

import numpy as np

from tvar_jax._compute import pad, quick
from tvar_jax._dynamics.sizes import Sizes, at_times, led, resized, roomy_times
from tvar_jax._dynamics.solver import Form, Solver, to_host
from tvar_jax._dynamics.trials import Trials
from tvar_jax._support import InputError
from tvar_jax.core import Model
from tvar_jax.core._estimate import in_units, lift, measured_times
from tvar_jax.core._fitted import Units
from tvar_jax.core._summary import SAMPLED


class Series(NamedTuple):
    """What the solver's summary lacks of all N series."""

    W: np.ndarray  # (N, R)
    tail: np.ndarray  # (N, k), their last times as they were prepared, with NaN in the gaps
    units: Units


class Estimate(NamedTuple):
    """A model, and what was learnt on the way to it."""

    model: Model
    small: Model  # of the summary's rows, in their unit
    solver: Solver  # of the summary as it was filled for the model
    cycles: np.ndarray | None  # the ``strongest`` oscillations, if poles were refined


def require_steps(observed: np.ndarray, order: int, trials: Trials) -> None:
    """Refuse a record in whose ``observed`` (T,) times no step can be seen."""
    lags = order if trials.separate else 1
    times = np.arange(len(observed))
    in_a_row = times - np.maximum.accumulate(np.where(observed, -1, times))
    if not np.any((in_a_row > lags) & (trials.ages >= order)):
        remedy = "Lower the order, or drop" if lags > 1 else "Drop"
        raise InputError(
            f"No {lags + 1} times in a row were observed, so no dynamics can be learnt. {remedy} "
            "the empty times, or resample the data to a longer time step."
        )


def _lifted(model: Model, solver: Solver, order: int, series: Series, gaps: bool) -> Model:
    """The padded ``model`` of a summary, with the noise of all the series."""
    (N, _), sizes, dtype = series.W.shape, Sizes.of(model), model.G.dtype
    tail, W = (
        series.tail[:, -measured_times(N, order) :],
        pad(series.W, N, sizes.modes, dtype=dtype),
    )
    times = roomy_times(solver.times, N) if tail.shape[1] == solver.times else tail.shape[1]
    seen = led(~np.isnan(tail), N, times, fill=True) if gaps else None
    values = pad(tail[:, :0], N, times, dtype=dtype)  # which JAX then reads in place
    np.divide(
        np.nan_to_num(tail) if gaps else tail, series.units.size, out=values[:, -tail.shape[1] :]
    )
    given = W, values, seen
    noise, total = to_host(quick(lift)(model, solver.summary, np.int32(order), *given))
    return model._replace(W=W, noise=noise, log_likelihood=total)


def estimate(solver: Solver, form: Form, series: Series) -> Estimate:
    """The model of that ``form``, in the data's units."""
    drawn, padded, cycles = solver.solve(form)
    sizes, N = solver.sizes(form), len(series.W)
    own = slice(-solver.times, None)
    small = model = resized(at_times(padded, own, own), sizes)
    if N > SAMPLED:
        solver.make_room()
        model = _lifted(padded, drawn, form.order, series, solver.seen is not None)
        model = resized(at_times(model, own, own), sizes._replace(rows=N))
    model = in_units(model, series.units, form.order, drawn.summary, form.dynamics)
    return Estimate(model, at_times(small, slice(form.order, None)), drawn, cycles)
