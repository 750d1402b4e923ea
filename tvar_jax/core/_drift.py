"""The kinds of dynamics, as priors on the steps of x_t, and the path of x_t at every time.

x_t is a random walk whose step into each time has a variance q_t. Smooth dynamics share one
variance among all times. Switching dynamics have none, and start afresh at each change point as at
a new trial. With a given penalty they have one for each time, and the penalty drives most to zero.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from tvar_jax.core._linalg import (
    AnyArray,
    cutoff,
    diagonal,
    reciprocal,
    root,
    rounding_variance,
    whitening,
)
from tvar_jax.core._smoother import Path, smooth
from tvar_jax.core._states import Steps
from tvar_jax.core._volatility import RULES, volatility

FRESH = 2.0  # the variance of the step to a new trial: that between two independent draws of x
_WILD = 4  # times the mean squared error
_STRADDLING = 8  # times the usual squared error
_FINER = 4  # times the variance of the steps that stretches show, which single times may have
_FASTEST = 1e3  # A step of this variance forgets all that came before it.


class Prior(NamedTuple):
    """What is asked of the operator, as numbers, so that one program serves every kind."""

    switching: Array  # (), bool
    penalty: Array  # (), negative if it is to be chosen
    ridge: Array  # (), likewise
    directions: Array  # (k,), 1 for each in which the operator may move, and otherwise 0
    by_regimes: AnyArray  # (), bool: whether it steps at the change points, and nowhere else
    constant: AnyArray  # (), bool: whether it is asked never to move


class Operator(NamedTuple):
    """B_t = Σ_k x_tk G_k, where the first entry of x_t is 1, and where the path's search starts."""

    G: Array  # (K, R, P)
    doubt: Array  # (K P, K P): G's covariance is this ⊗ the noise's
    noise: Array  # (R, R)
    rate: Array  # (), the mean variance of a step of x_t


class Course(NamedTuple):
    """The operator's path, with the prior and the noise under which it is exact."""

    path: Path
    rates: Array  # (T,), the variance of the step out of each time
    noise: Array  # (R, R), Λ
    scale: Array  # (T,), h_t
    errors: Array  # (T, R), at the path's mean
    rules: Array  # (RULES,), the weights of the rules for h_t
    recent: Array  # (RULES,), their running means at the end
    log_likelihood: Array  # (), of the amplitudes


def rates(prior: Prior, q: Array, path: Path, spans: Array, noise: Array, most: Array) -> Array:
    """The next variances (n,) of the steps, from the ``path`` under q.

    Each step ``spans`` (n,) some times. ``noise`` is the mean variance of a mode's error.
    Variances that are chosen add up to no more than ``most``.
    """
    tiny, pull, grip = cutoff(q.dtype), path.pull, path.grip
    squares, pinned = jnp.sum((q[:, None] * pull) ** 2, axis=1), q * grip
    chosen = spans * (squares @ reciprocal(spans)) / (pinned.sum() + tiny)
    given = noise / (jnp.abs(prior.penalty) + tiny * noise)
    chosen *= most / jnp.maximum(chosen.sum(), most + tiny)
    # At its fixed point a jump's pull is the penalty. The power ¾ in place of ½ gets there sooner.
    strain = given**2 * jnp.sum(pull**2, axis=1)
    fixed = jnp.where(prior.switching, q * root(strain) * root(root(strain)), given * spans)
    return jnp.minimum(jnp.where(prior.penalty < 0, chosen, fixed), _FASTEST) * jnp.sign(spans)


def sparse_rates(q: Array, path: Path, spans: Array, moving: Array, most: Array) -> Array:
    """Likewise for a few jumps at unknown times, in that many ``moving`` directions.

    They tell cheaply whether the search for change points is worth its time.
    """
    # A jump stays only if it gains what naming its time among all the others would cost.
    price = 1 + 2 * jnp.log1p(jnp.sum(spans > 0).astype(q.dtype)) / jnp.maximum(moving, 1)
    tiny = cutoff(q.dtype)
    q *= jnp.sum(path.pull**2, axis=1) / (price * path.grip + tiny * path.grip.max() + tiny)
    return jnp.minimum(q * most / jnp.maximum(q.sum(), most + tiny), _FASTEST) * jnp.sign(spans)


def outgoing(ages: Array, order: Array, dtype: jnp.dtype) -> tuple[Array, Array]:
    """For each time (T,), 1 if x_t may step on from it; and 1 if another trial follows it."""
    following = jnp.append(ages[1:], -1)
    return (following > order).astype(dtype), ((following == 0) & (ages >= 0)).astype(dtype)


def freedom(steps: Steps, ages: Array, order: Array, prior: Prior) -> tuple[Array, Array, Array]:
    """``outgoing``, with a regime as a trial; and whether a step reads the regime before."""
    spans, joins = outgoing(ages, order, steps.Y.dtype)
    starts, times = steps.starts & prior.by_regimes, jnp.arange(len(ages), dtype=jnp.int32)
    straddling = times - lax.cummax(jnp.where(starts, times, -order)) < order
    joins += jnp.where(jnp.roll(starts, -1), spans, 0)
    return jnp.where(prior.by_regimes, 0, spans), joins, straddling


def trust(squares: Array, usual: Array) -> Array:
    """A weight that is 1, unless the ``squares`` of some errors are far more than is ``usual``."""
    return (_STRADDLING * usual / jnp.maximum(squares, _STRADDLING * usual)) ** 2


def scatter(errors: Array, weights: Array, counted: Array, live: Array) -> Array:
    """Λ (R, R) from ``errors`` (T, R) with ``weights`` (T,). It is 1 for a dead mode."""
    covariance = errors.T * weights[None] @ errors / jnp.maximum(counted.sum(), 1)
    floor = 8 * cutoff(errors.dtype) * jnp.trace(covariance) + rounding_variance(errors.dtype)
    return covariance + jnp.diag(floor + (1 - live))


def _sizes(errors: Array, steps: Steps) -> Array:
    whitener = whitening(scatter(errors, steps.counted, steps.counted, steps.live))[0]
    return jnp.sum((errors @ whitener.T) ** 2, axis=1) / jnp.maximum(steps.live.sum(), 1)


def moving_noise(errors: Array, steps: Steps) -> tuple[Array, Array, Array]:
    """``volatility`` of the modes' ``errors`` (T, R)."""
    return volatility(_sizes(errors, steps), steps.counted, steps.live.sum())


def tails(errors: Array, steps: Steps) -> Array:
    """A factor (T,) on the variance of the ``errors`` (T, R), so that none outweighs many."""
    return jnp.sqrt(1 + (_sizes(errors, steps) / _WILD) ** 2)


def follow(
    steps: Steps, ages: Array, order: Array, operator: Operator, prior: Prior, rounds: Array | int
) -> Course:
    """The path of x_t with G held fixed. Each round but the last renews its prior and the noise."""
    Y, U, counted, live = steps.Y, steps.U, steps.counted, steps.live
    spans, joins, straddling = freedom(steps, ages, order, prior)
    effects = jnp.einsum("krp,tp->tkr", operator.G, U)
    left, effects = Y - effects[:, 0], effects[:, 1:]
    count, modes = counted.sum(), jnp.maximum(live.sum(), 1)

    def step(_: Array, carry: tuple[tuple, Course]) -> tuple[tuple, Course]:
        q, noise, h, rules, recent = carry[0]
        (whitener, log), weights = whitening(noise), counted / h
        E, y = effects @ whitener.T, left @ whitener.T
        H = weights[:, None, None] * jnp.sum(E[:, :, None] * E[:, None], axis=3)
        path = smooth(H, weights[:, None] * jnp.sum(E * y[:, None], axis=2), q + FRESH * joins)
        misfit = weights @ jnp.sum(y**2, axis=1) + count * log
        misfit += live.sum() * counted @ jnp.log(2 * jnp.pi * h)
        errors = left - jnp.sum(path.mean[:, :, None] * effects, axis=1)
        total = path.log_mass - misfit / 2
        course = Course(path, q + FRESH * joins, noise, h, errors, rules, recent, total)

        # No operator need suit the steps from one regime into another.
        trusted = trust(jnp.sum((errors @ whitener.T) ** 2, axis=1), modes)
        trusted = jnp.where(straddling, trusted, 1)
        h, rules, recent = moving_noise(errors * jnp.sqrt(trusted)[:, None], steps)
        h /= trusted
        # Errors at the path's mean are too small, by what the doubt about the path adds.
        doubted = jnp.sum(path.covariance[:, :, :, None] * effects[:, None], axis=2)
        unsure = jnp.tensordot(effects * (counted / h)[:, None, None], doubted, ((0, 1), (0, 1)))
        noise = scatter(errors, counted / h, counted, live) + (unsure + unsure.T) / (
            2 * count + 1e-9
        )
        variance, most = live @ diagonal(noise) / modes, _FINER * operator.rate * spans.sum()
        q = rates(prior, q, path, spans, variance, most)
        return (q, noise, h, rules, recent), course

    ones, k = jnp.ones_like(counted), effects.shape[1]
    steady = jnp.eye(1, RULES, dtype=Y.dtype)[0]
    wary = jnp.where(straddling, 1 / cutoff(Y.dtype), ones)
    start = operator.rate * spans, operator.noise, wary, steady, jnp.ones_like(steady)
    X = jnp.zeros((len(Y), k), Y.dtype)
    path = Path(X, jnp.zeros((len(Y), k, k), Y.dtype), X, ones, count)
    blank = Course(path, ones, operator.noise, ones, Y, steady, steady, count)
    return lax.fori_loop(0, rounds, step, (start, blank))[1]
