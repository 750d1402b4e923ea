"""The second half of ``estimate``: from a summary to the model of its rows.

Sizes that are traced here may be smaller than the arrays, which are then padded with zeros. So a
search over sizes compiles once. It also compiles each stage apart, by way of ``Plan.stage``.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from tvar_jax.core._drift import Course, Operator, Prior, follow, outgoing, scatter
from tvar_jax.core._fitted import Amplitudes, Belief, Model, Search, Units, Volatility, untried
from tvar_jax.core._gaps import drawn, pose
from tvar_jax.core._inputs import Inputs, no_inputs
from tvar_jax.core._lags import errors_of
from tvar_jax.core._linalg import AnyArray, cutoff, reciprocal, root
from tvar_jax.core._noise import Noise, measure_noise
from tvar_jax.core._operator import ROUNDS, Verdict, learn_operator
from tvar_jax.core._states import Filters, Steps, learn_filters
from tvar_jax.core._summary import Summary
from tvar_jax.core._surprise import usual_of

GAP_ROUNDS = 8
# The first models take the errors of the first guess for noise, and draws would keep that alive.
# So the first draws are only as wide as the share of their time that is missing.
_QUIET_ROUNDS = 2
STILL = 1e9  # the penalty that is reported for an operator that does not move
LEAST_RIDGE = 1e-10  # and the ridge where there is none. Zero would mean no shrinkage at all.
_SETTLED = 0.01  # of the log evidence, for each step


class Plan(NamedTuple):
    """What to fit, and how to run it."""

    order: Any  # (), an integer
    prior: Prior
    switching: bool
    sweeps: int
    lags: int  # the order, or more
    filters: int  # m
    delays: int  # L
    unbroken: bool  # there are no trials
    stage: Callable[[Callable[..., Any]], Callable[..., Any]] = lambda function: function
    search: Callable[[Summary], AnyArray] | None = None  # the change points, if x_t steps at them

    @property
    def rounds(self) -> int:
        """Those of the search for G."""
        return min(self.sweeps, ROUNDS)


def path_rounds(narrowing: bool) -> int:
    """Those of the search for the path. Under a given penalty, many go to ``narrowing`` a jump."""
    return 20 if narrowing else 4


def filters_of(summary: Summary, plan: Plan, first: Any = None) -> tuple[Filters, Steps]:
    """The first stage, on the steps with ``first`` times before them: by default, the order."""
    sizes = {
        "lags": plan.lags,
        "filters": plan.filters,
        "delays": plan.delays,
        "unbroken": plan.unbroken,
    }
    first = plan.order if first is None else first
    return plan.stage(learn_filters)(summary, plan.order, first, **sizes)


def divided(steps: Steps, summary: Summary, plan: Plan) -> Steps:
    """The ``steps`` with the ``summary``'s change points, if the plan needs them."""
    return steps._replace(starts=plan.search(summary)) if plan.search else steps


def log_density(W: Array, noise: Noise, errors: Array, scale: Array, counted: Array) -> Array:
    """That of the remainder's ``errors`` (N, T) less their loadings, where h_t is ``scale``."""
    rest = noise.whiten(W, errors)[1]
    dimensions = len(W) - jnp.sum(jnp.any(W != 0, axis=0)).astype(W.dtype)
    each = jnp.sum(rest**2, axis=0) / scale + dimensions * jnp.log(scale)
    return -counted @ (each + noise.rest_normaliser(W)) / 2


def summary_density(
    summary: Summary, noise: Noise, errors: Array, scale: Array, counted: Array
) -> Array:
    """``log_density`` for the rows of a ``summary``, without those that only pad it."""
    padding = ((summary.say == 0) & jnp.all(summary.W == 0, axis=1)).astype(errors.dtype)
    each = padding @ jnp.log(2 * jnp.pi * noise.own) + padding.sum() * jnp.log(scale)
    return log_density(summary.W, noise, errors, scale, counted) + counted @ each / 2


def _penalty(steps: Steps, operator: Operator, course: Course, prior: Prior, rate: Array) -> Array:
    """The given penalty that would act on the largest direction as the chosen one does."""
    G = operator.G[1:]
    lengths = jnp.einsum("krp,pq,krq->k", G, steps.metric, G)
    length = (lengths @ lengths) * reciprocal(lengths.sum())
    noise = steps.live @ jnp.diagonal(course.noise) / jnp.maximum(steps.live.sum(), 1)
    noise = jnp.where(noise == 0, 1, noise)  # Constant data has no modes.
    strongest = root(jnp.max(jnp.sum(course.path.pull**2, axis=1)) * reciprocal(length))
    smooth = noise / (rate * length + noise / (2 * STILL))
    chosen = jnp.minimum(
        jnp.where(prior.switching & (length > 0), noise * strongest, smooth), STILL
    )
    return jnp.where(prior.penalty < 0, chosen, prior.penalty)


def _assemble(
    summary: Summary,
    filters: Filters,
    steps: Steps,
    operator: Operator,
    verdict: Verdict,
    course: Course,
    prior: Prior,
    order: Array,
) -> Model:
    W, counted, count = summary.W, steps.counted, steps.counted.sum()
    weights = counted / course.scale
    noise = measure_noise(W, course.noise, course.errors, filters.errors, weights[None])
    by_c = errors_of(steps.Y.T, filters.pooled.weights).T
    spans = outgoing(summary.ages, order, W.dtype)[0]
    rate = spans @ course.rates * reciprocal(spans.sum())
    power = counted @ steps.U**2 * reciprocal(count)
    entries = (
        1
        + steps.delayed.size
        + steps.live.sum() * jnp.minimum(order, filters.bank.shape[1]).astype(W.dtype)
    )
    gain = jnp.abs(verdict.losses[-2] - verdict.losses[-1])
    errors = W @ course.errors.T + filters.errors
    total = course.log_likelihood + summary_density(summary, noise, errors, course.scale, counted)
    zeros, ages, own = jnp.zeros_like(W[:, 0]), summary.ages.astype(W.dtype), steps.delayed[0]
    distances = sum(jnp.sum(part**2, axis=0) for part in noise.whiten(W, errors)) / course.scale
    varying = jnp.any(summary.rows != 0, axis=1).astype(W.dtype).sum()
    usual = usual_of(distances, varying, counted)
    return Model(
        W=W,
        bank=filters.bank,
        G=operator.G * steps.live[None, :, None],
        X=jnp.pad(course.path.mean, ((0, 0), (1, 0)), constant_values=1),
        remainder=filters.remainder,
        pooled=filters.pooled.weights,
        opening=scatter(by_c, counted, counted, steps.live),
        noise=noise,
        volatility=Volatility(course.scale, course.rules, course.recent),
        belief=Belief(
            course.path.covariance,
            jnp.where(jnp.arange(len(spans)) < len(spans) - 1, course.rates, rate),
            operator.doubt,
            reciprocal(power, power > cutoff(W.dtype) ** 2) / entries,
        ),
        units=Units(None, zeros + 1, 1 + 0 * count, zeros, zeros),
        search=Search(
            _penalty(steps, operator, course, prior, rate),
            jnp.where(prior.ridge < 0, verdict.ridge + LEAST_RIDGE, prior.ridge),
            verdict.losses,
            operator.rate,
            operator.noise,
        ),
        amplitudes=Amplitudes(steps.Y, ages, summary.held.astype(W.dtype)),
        inputs=Inputs(summary.inputs, ages, 0 * own, own) if len(own) else no_inputs(W.dtype),
        latest=untried(summary.rows[:, -len(filters.bank) :], operator.G, usual),
        log_likelihood=total,
        converged=jnp.isfinite(total) & (gain <= _SETTLED * count),
    )


class Learnt(NamedTuple):
    """The results of the first two stages, for a summary with no gaps."""

    summary: Summary
    filters: Filters
    steps: Steps
    operator: Operator
    verdict: Verdict


def learn(summary: Summary, plan: Plan) -> Learnt:
    """Run those stages."""
    filters, steps = filters_of(summary, plan)
    steps = divided(steps, summary, plan)
    given = steps, summary.ages, plan.order, plan.prior, plan.rounds
    return Learnt(summary, filters, steps, *plan.stage(learn_operator)(*given))


def finish(learnt: Learnt, plan: Plan, G: Array | None = None) -> Model:
    """The last stages: the path at each of the T times and the noise, for another G if given."""
    if G is not None:
        learnt = learnt._replace(operator=learnt.operator._replace(G=G))
    given = learnt.steps, learnt.summary.ages, plan.order, learnt.operator, plan.prior
    course = plan.stage(follow)(*given, path_rounds(plan.switching and not plan.search))
    return plan.stage(_assemble)(*learnt, course, plan.prior, plan.order)


def _redrawn(model: Model, summary: Summary, seen: Array, order: Array) -> Array:
    say = summary.say
    missing = say @ (~seen).astype(say.dtype) / say.sum()
    spread = jnp.where(summary.rounds < _QUIET_ROUNDS, missing, 1)
    return drawn(pose(model, seen, summary.ages, order), summary.rows, spread)


def _counted(summary: Summary, order: Array) -> Array:
    """The times (T,) from which a round of fitting and drawing learns.

    The first rounds take those with no empty time among their lags, if most are such. Were drawn
    times never counted, the next draw could be made to foretell the others exactly. In the last
    round they are not, so that the evidence and the doubt are those of the data.
    """
    times, steps = jnp.arange(len(summary.ages), dtype=jnp.int32), summary.ages >= order
    intact = times - lax.cummax(jnp.where(summary.held, -1, times)) > order
    first = (summary.rounds < _QUIET_ROUNDS) & (2 * jnp.sum(intact & steps) > jnp.sum(steps))
    drawn_too = (summary.ages >= 0) & (summary.rounds < GAP_ROUNDS - 1)
    return jnp.where(first & steps, intact, summary.held | drawn_too)


def gap_round(plan: Plan, summary: Summary, seen: AnyArray) -> tuple[Summary, Learnt]:
    """Fit the model to the summary as it is filled, and draw what is not ``seen`` (n, T) anew."""
    learnt = learn(summary._replace(held=plan.stage(_counted)(summary, plan.order)), plan)
    rows = plan.stage(_redrawn)(finish(learnt, plan), summary, seen, plan.order)
    return summary._replace(rows=rows, rounds=summary.rounds + 1), learnt
