"""``estimate``: from data to a ``Model``."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvar_jax.core._ahead import completed, recalled_times
from tvar_jax.core._changes import regime_starts
from tvar_jax.core._compile import compiled
from tvar_jax.core._data import floating, spoilt_by
from tvar_jax.core._drift import Prior
from tvar_jax.core._dynamics import Constant, Dynamics, Smooth, Switching, is_auto
from tvar_jax.core._fitted import Amplitudes, Model, Units
from tvar_jax.core._gaps import drawn, pose, step_errors
from tvar_jax.core._guesses import bridged, first_fill, guessed
from tvar_jax.core._inputs import delay_count, inputs_of, no_inputs
from tvar_jax.core._linalg import AnyArray, library, reciprocal, root
from tvar_jax.core._noise import Noise, measure_noise
from tvar_jax.core._placement import placed, written_places, written_spans
from tvar_jax.core._refinement import refine_poles
from tvar_jax.core._solver import (
    GAP_ROUNDS,
    Learnt,
    Plan,
    finish,
    gap_round,
    learn,
    log_density,
    summary_density,
)
from tvar_jax.core._states import learnt_from
from tvar_jax.core._stretches import Span, excerpt, main_spans
from tvar_jax.core._summary import (
    SAMPLED,
    Summary,
    condensed,
    principal,
    sampled,
)
from tvar_jax.core._wild import tamed

DIRECTIONS = 3  # in which the operator may move, unless the time rank is given
_MEASURED_VALUES = 2**22  # from which the noise of many series is measured
_LEAST_WEIGHT = 1e-9  # A series of weight zero could not be brought back to its units.


def filter_count(rank: int, order: int, state_rank: int | None = None) -> int:
    """m. By default the state has about 64 entries at most, since the cost grows as their cube."""
    wanted = (
        (8 if rank <= 8 else 5 if rank <= 12 else 3) if state_rank is None else state_rank // rank
    )
    return min(order, max(wanted, 2))


def prior_of(dynamics: Dynamics, directions: AnyArray) -> Prior:
    """The ``dynamics`` as numbers."""
    penalty, ridge = (-1.0 if is_auto(x) else x for x in (dynamics.penalty, dynamics.ridge))
    xp = library(directions)
    penalty, ridge = (xp.asarray(each, directions.dtype) for each in (penalty, ridge))
    switching, stepping = map(xp.asarray, (isinstance(dynamics, Switching), by_regimes(dynamics)))
    constant = xp.asarray(isinstance(dynamics, Constant))
    return Prior(switching, penalty, ridge, directions, stepping, constant)


def by_regimes(dynamics: Dynamics) -> bool:
    """Whether the operator steps at the change points alone."""
    return isinstance(dynamics, Switching) and is_auto(dynamics.penalty)


def _change_points(summary: Summary) -> Array:
    values = summary.rows.T @ summary.W
    return regime_starts(Amplitudes(values, summary.ages, summary.held.astype(values.dtype)))


def measured_times(N: int, order: int) -> int:
    """How many of the last times of N series serve to measure their noise."""
    return order + max(_MEASURED_VALUES // N, 64)


def last_times(model: Model, count: int) -> Model:
    """The model with only the last ``count`` rows of its paths."""
    belief, volatility = model.belief, model.volatility
    return model._replace(
        X=model.X[-count:],
        belief=belief._replace(path=belief.path[-count:], rates=belief.rates[-count:]),
        volatility=volatility._replace(path=volatility.path[-count:]),
    )


def rest_likelihood(model: Model, summary: Summary, order: Array) -> Array:
    """The part of the ``model``'s log likelihood that is due to the summary's remainder."""
    inside, outside = step_errors(model, summary.rows)
    counted = (learnt_from(summary, order) & summary.held).astype(inside.dtype)
    errors = model.W @ inside + outside
    return summary_density(summary, model.noise, errors, model.volatility.path, counted)


def lift(
    model: Model, summary: Summary, order: Array, W: Array, tail: Array, seen: Array | None
) -> tuple[Noise, Array]:
    """The noise of all N series and their log likelihood, from their last times ``tail`` (N, k).

    The ``model`` is that of their ``summary``. What is not ``seen`` (N, k) may hold anything.
    """
    k, held = tail.shape[1], summary.held
    whole = model.log_likelihood - rest_likelihood(model, summary, order)
    steps = jnp.sum(learnt_from(summary, order) & held).astype(W.dtype)
    ages = jnp.minimum(summary.ages[-k:], jnp.arange(k, dtype=summary.ages.dtype))
    model, counted = (
        last_times(model, k)._replace(W=W),
        ((ages >= order) & held[-k:]).astype(W.dtype),
    )
    # The times before these serve only as their past.
    count = min(measured_times(len(W), 0), k)
    counted, scale = counted[-count:], model.volatility.path[-count:]
    weights = (counted / scale)[None]
    model = model._replace(units=model.units._replace(reach=jnp.zeros_like(W[:, 0])))

    def measured(rows: Array, weights: Array) -> tuple[Noise, Array]:
        inside, outside = step_errors(model, rows, last=count)
        return measure_noise(W, model.noise.modes, inside.T, outside, weights), W @ inside + outside

    if seen is not None:
        weights *= seen[:, -count:].astype(W.dtype)

        def redraw(rows: Array, _: None) -> tuple[Array, None]:
            gaps = pose(model._replace(noise=measured(rows, weights)[0]), seen, ages, order)
            return drawn(gaps, rows, jnp.ones(k, W.dtype)), None

        # The second draw is under noise that the guess no longer inflates.
        tail = lax.scan(redraw, guessed(tail, seen, W), length=2)[0]
    noise, errors = measured(tail, weights)
    rest = log_density(W, noise, errors, scale, counted)
    return noise, whole + rest * steps * reciprocal(counted.sum())


def in_units(model: Model, units: Units, order: int, summary: Summary, dynamics: Dynamics) -> Model:
    """The model of the raw data, from that of its ``summary``, which has a row for each time."""
    if isinstance(dynamics, Constant):
        model = model._replace(belief=model.belief._replace(unforeseen=0 * model.belief.unforeseen))
    steps = (learnt_from(summary, order) & summary.held).sum().astype(units.weights.dtype)
    total = model.log_likelihood + steps * library(steps).log(units.weights / units.size).sum()
    return last_times(model, len(model.X) - order)._replace(units=units, log_likelihood=total)


def ages_of(starts: Array | None, T: int) -> Array:
    """For each of T times, how many come before it in its trial."""
    times = jnp.arange(T, dtype=jnp.int32)
    return times if starts is None else times - lax.cummax(jnp.where(starts, times, 0))


def _prepared(
    S: Array, seen: Array | None, weights: Array | None, center: bool
) -> tuple[Array, Units]:
    """S in the model's units, with zeros in its gaps."""
    where = jnp.ones_like(S, bool) if seen is None else seen
    S, counts = jnp.where(where, S, 0), jnp.maximum(where.sum(axis=1), 1).astype(S.dtype)
    low, high = (
        jnp.where(where.any(axis=1), end(S, axis=1, where=where, initial=bound), 0)
        for end, bound in ((jnp.min, np.inf), (jnp.max, -np.inf))
    )
    # Measured from its lowest value, a constant series has its exact mean.
    mean = low + jnp.sum(jnp.where(where, S - low[:, None], 0), axis=1) / counts
    weights = jnp.ones_like(low) if weights is None else jnp.asarray(weights, S.dtype)
    weights = jnp.where(weights == 0, _LEAST_WEIGHT * weights.max(), weights)
    units = Units(mean if center else None, weights, jnp.ones((), S.dtype), low, low)
    values = jnp.where(where, units.inward(S), 0)
    peak = lax.stop_gradient(jnp.abs(values).max())
    size = peak * root(jnp.sum(jnp.sum((values * reciprocal(peak)) ** 2, axis=1) / counts))
    units = units._replace(size=jnp.where(size == 0, 1, size))
    low, high = units.inward(jnp.stack([low, high], axis=1)).T
    return values / units.size, units._replace(middle=(low + high) / 2, reach=high - low)


def summarise(values: Array, seen: Array | None, rank: int) -> tuple[Array, Array, Array]:
    """W (N, R), the sample's rows with a guess in each gap, and the amplitudes (R, T)."""
    if seen is None:
        W = principal(values, rank)
    else:
        values, held = first_fill(values, seen, rank), seen.any(axis=0)
        W = principal(jnp.where(held[None], values, 0), rank)
    return W, values[sampled(*values.shape)], W.T @ values


def summary_of(
    W: AnyArray,
    sample: AnyArray,
    amplitudes: AnyArray,
    ages: AnyArray,
    held: AnyArray,
    level: bool,
    inputs: AnyArray,
) -> Summary:
    """The summary of the series whose modes are W (N, R)."""
    N, number = len(W), sample.dtype.type
    parts: tuple[AnyArray, AnyArray, AnyArray] = sample, W, np.ones(N, sample.dtype)
    if N > SAMPLED:
        rows, modes, say = condensed(sample, W[sampled(N, len(ages))], amplitudes)
        parts = rows, modes, say
    inputs = inputs.reshape(len(ages), inputs.shape[1])
    return Summary(*parts, ages, held, number(N / len(sample)), number(level), inputs)


def summary_mask(sample: AnyArray, present: AnyArray, N: int, rank: int) -> AnyArray:
    """What is seen of the summary's rows, from the ``sample``'s mask and the values ``present``."""
    if N <= SAMPLED:
        return sample
    xp = library(sample, present)
    # The other series show the amplitudes if there are clearly more of them than of modes.
    shown = present - sample.sum(axis=0) >= min(2 * rank, N - len(sample))
    return xp.concatenate([sample, xp.broadcast_to(shown[None], (rank, len(shown)))])


def _refined(learnt: Learnt, plan: Plan, rank: int, order: int) -> Model:
    """The model, and then that of the G which has its refined oscillations as poles."""
    allowed = np.ones(written_places(rank, order), bool)

    def rewritten(model: Model) -> Array:
        def write(G: Array, span: Span) -> tuple[Array, None]:
            lines = refine_poles(*excerpt(model, span), span.length, allowed).lines
            return placed(model._replace(G=G), learnt.steps, lines, span, plan.order), None

        with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
            spans = main_spans(lax.stop_gradient(model), plan.order, written_spans(plan.switching))
            return lax.scan(write, model.G, spans)[0]

    def once(G: Array, first: Array) -> tuple[Array, Model]:
        model = finish(learnt, plan, G)
        return lax.cond(first, rewritten, lambda model: model.G, model), model

    models = lax.scan(once, learnt.operator.G, jnp.array([True, False]))[1]
    return jax.tree.map(lambda leaf: leaf[-1], models)


def _check(S: Array, rank: int, order: int, dynamics: Any, **shaped: tuple[Any, tuple]) -> None:
    if S.ndim != 2 or not 1 <= order < S.shape[1] or not 1 <= rank <= min(S.shape):
        raise ValueError(
            f"S of shape {S.shape} must be (N, T), with the rank, {rank}, from 1 to min(N, T), and "
            f"the order, {order}, from 1 to T - 1."
        )
    if not isinstance(dynamics, Dynamics):
        raise ValueError(f"dynamics is {dynamics!r}. Give Smooth(), Switching() or Constant().")
    for name, (value, shape) in shaped.items():
        if value is not None and jnp.shape(value) != shape:
            raise ValueError(f"{name} has the shape {jnp.shape(value)}, and must have {shape}.")


@compiled("rank", "order", "state_rank", "center", "sweeps", "refine")
def estimate(
    S: Array,
    rank: int,
    order: int = 1,
    *,
    state_rank: int | None = None,
    dynamics: Dynamics = Smooth(),  # noqa: B008
    observed: Array | None = None,
    inputs: Array | None = None,
    starts: Array | None = None,
    weights: Array | None = None,
    center: bool = True,
    sweeps: int = 50,
    refine: bool = False,
) -> Model:
    """Fit the probability model to S (N, T), choosing whatever ``dynamics`` leaves automatic.

    Wild readings, which leap far from their neighbours and back, get no weight.

    Args:
        S: the data, in its own units.
        rank: R, the number of spatial modes.
        order: d, the number of past times that predict the next.
        state_rank: the size of the state, rounded down to a multiple of R, from 2 R to d R. By
            default it is 8 R up to rank 8, and less above.
        dynamics: a ``Smooth``, ``Switching`` or ``Constant``. An automatic time rank is 4, and
            directions that the data does not need shrink to nothing.
        observed: (N, T), false in the gaps. What S holds there is never read.
        inputs: (Q, T), outside series that act on the modes at the same time and after.
        starts: (T,), true at the first time of each trial. No step is learnt across a join.
        weights: (N,), a factor for each series.
        center: take out each series' mean, and give the dynamics a level of their own.
        sweeps: the rounds of the search for G, of which no more than 12 are run.
        refine: move the operator's poles to its refined ``oscillations``, as ``tv.fit`` does, so
            that a cycle in noise does not fade from the forecast. It is far slower in a batch,
            and is not done with ``inputs``, which may force a cycle that is no pole.

    >>> import numpy as np
    >>> from tvar_jax import core
    >>> data = 5 + np.cos(0.5 * np.arange(70) + np.arange(4)[:, None])
    >>> model = core.estimate(data[:, :60], rank=2)
    >>> np.allclose(core.forecast(model, data[:, :60], steps=10), data[:, 60:], atol=0.02)
    True
    """
    S = jnp.asarray(floating(S))
    count = len(inputs) if inputs is not None and inputs.ndim == 2 else "Q"
    _check(
        S,
        rank,
        order,
        dynamics,
        observed=(observed, S.shape),
        starts=(starts, S.shape[1:]),
        weights=(weights, S.shape[:1]),
        inputs=(inputs, (count, *S.shape[1:])),
    )
    (N, T), m = S.shape, filter_count(rank, order, state_rank)
    seen = None if observed is None else jnp.asarray(observed, bool)
    S, seen = tamed(S, seen, weights, driven=inputs is not None)
    values, units = _prepared(S, seen, weights, center)
    W, sample, amplitudes = summarise(values, seen, rank)
    held = jnp.ones(T, bool) if seen is None else seen.any(axis=0)
    ages, Q = ages_of(starts, T), 0 if inputs is None else len(inputs)
    outside = inputs_of(jnp.asarray(inputs, S.dtype), ages, center) if Q else no_inputs(S.dtype)
    summary = summary_of(W, sample, amplitudes, ages, held, center, outside.values)

    most = rank * (m * rank + center + Q)
    time_rank = min(DIRECTIONS + 1, most) if is_auto(dynamics.time_rank) else dynamics.time_rank
    prior = prior_of(dynamics, jnp.ones(int(time_rank) - 1, S.dtype))
    switching = isinstance(dynamics, Switching)
    plan = Plan(
        jnp.int32(order), prior, switching, sweeps, order, m, delay_count(Q, T), starts is None
    )
    plan = plan._replace(
        search=_change_points if by_regimes(dynamics) and int(time_rank) > 1 else None
    )
    if seen is None:
        learnt = learn(summary, plan)
    else:
        mask = summary_mask(seen[sampled(N, T)], seen.sum(axis=0), N, rank)

        @jax.checkpoint
        def alternate(carry: tuple[Summary, Summary], _: None) -> tuple[tuple, Learnt]:
            following, learnt = gap_round(plan, carry[1], mask)
            return (carry[1], following), learnt

        summary = bridged(summary)
        (summary, _), rounds = lax.scan(alternate, (summary, summary), length=GAP_ROUNDS)
        learnt = jax.tree.map(lambda leaf: leaf[-1], rounds)
    model = _refined(learnt, plan, rank, order) if refine and not Q else finish(learnt, plan)
    if N > SAMPLED:
        last = slice(-measured_times(N, order), None)
        tail = values[:, last], None if seen is None else seen[:, last]
        noise, total = lift(model, summary, plan.order, W, *tail)
        model = model._replace(W=W, noise=noise, log_likelihood=total)
    model = in_units(model, units, order, summary, dynamics)._replace(inputs=outside)
    last = slice(-recalled_times(N, order), None)
    window = values[:, last]
    if seen is not None:
        since = jnp.minimum(ages[last], jnp.arange(window.shape[1], dtype=jnp.int32))
        window = completed(model, window, seen[:, last], since, order)
    latest = model.latest._replace(window=window[:, -order:])
    return model._replace(W=spoilt_by(values, model.W), latest=latest)
