"""The values in gaps, given the times on both sides: one least-squares problem, never formed.

Every time with a whole past contributes its error under the model. The first d times of a recording
have none, and are tied to the times after them by the filters run backwards, as a stationary series
allows.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from tvar_jax.core._cg import cg_from_zero
from tvar_jax.core._fitted import Model, outside_terms
from tvar_jax.core._guesses import guessed, signs
from tvar_jax.core._lags import errors_of
from tvar_jax.core._linalg import cutoff, epsilon, reciprocal, whitening
from tvar_jax.core._states import states
from tvar_jax.core._weights import mixing, weights_of

_DRAW_STEPS = 25  # Each draw starts from the one before, so together they converge.
_ROUGH_STEPS = 50  # for a solution that only serves to measure the noise
_MOST_STEPS = 300
_LEAST_NOISE = 1e-11  # of the square of a series' range
_FAINT = 1e-5  # likewise
_MIXED = 256  # series: a full covariance of more would cost far more than the filters do


class Gaps(NamedTuple):
    """The problem for n rows of T times."""

    model: Model
    missing: Array  # (n, T), 1 in a gap
    sided: Array  # (2, T), 1 at a time that has d times before it; and d times after it
    weights: Array  # (n or 1, T), a factor on each error
    mix: Array | None  # (2, R + n, R + n), a factor on the whitened errors from each side

    @property
    def used(self) -> Array:
        """(2, T), 1 for the side from which each time is predicted, if any."""
        return jnp.stack([self.sided[0], self.sided[1] * (1 - self.sided[0])])


def _inexact(model: Model) -> Model:
    """The model with a little noise at least. That of rounding is too uneven to solve under."""
    least, noise = _LEAST_NOISE * model.units.reach**2, model.noise
    modes = jnp.diag(least @ model.W**2)
    noise = noise._replace(modes=noise.modes + modes, own=noise.own + least)
    return model._replace(noise=noise, opening=model.opening + modes)


def pose(model: Model, seen: Array, ages: Array, order: Array | int) -> Gaps:
    """The problem of what is not ``seen`` (n, T), at times of these ``ages`` in their trials.

    The model's X and h_t have a row for each of the T times, or one for all.
    """
    dtype, T = model.G.dtype, len(ages)
    times = jnp.arange(T, dtype=ages.dtype)
    ends = jnp.where(jnp.append(ages[1:] <= 0, True), times, T)
    followed = (ages >= 0) & (lax.cummin(ends, reverse=True) - times >= order)
    model = _inexact(model._replace(converged=None))  # All that is left can be differentiated.
    weights = jnp.where(ages >= order, lax.rsqrt(model.volatility.path), 1)[None]
    missing, sided = ~seen & (ages >= 0)[None], jnp.stack([ages >= order, followed])
    return Gaps(model, missing.astype(dtype), sided.astype(dtype), weights, None)


def step_errors(
    model: Model, rows: Array, level: float = 1.0, last: int = 0
) -> tuple[Array, Array]:
    """The errors of the modes (R, T) and of the remainder (n, T), for an X of T rows or of one.

    At a ``level`` of zero the constant and the inputs are left out, so that this is linear. If
    a count of ``last`` times is given, the errors are those of these alone.
    """
    A, terms = model.W.T @ rows, outside_terms(model, rows.shape[1])
    terms = terms if level else jnp.zeros_like(terms)
    effects = jnp.einsum("krp,tp->krt", model.G, states(A, model.bank, terms))
    inside = A - jnp.sum(effects * model.X.T[:, None], axis=0)
    if not last or len(rows) < 2 * rows.shape[1]:
        return inside[:, -last:], errors_of(rows - model.W @ A, model.remainder)[:, -last:]
    # For many rows one product is quicker than their transforms, and stores far less.
    matrix = errors_of(jnp.eye(rows.shape[1], dtype=rows.dtype), model.remainder)[:, -last:]
    return inside[:, -last:], rows @ matrix - model.W @ (A @ matrix)


def _errors(model: Model, rows: Array, level: float) -> tuple[Array, Array]:
    """The errors (n, T) of predicting each time from the earlier ones, and from the later ones."""
    W, (inside, outside) = model.W, step_errors(model, rows, level)
    A, turned = W.T @ rows[:, ::-1], rows[:, ::-1]
    early = W @ errors_of(A, model.pooled) + errors_of(turned - W @ A, model.remainder)
    return W @ inside + outside, early[:, ::-1]


def _whitened(model: Model, errors: Array, backward: Array) -> Array:
    """(R + n, T), whose sum of squares is −2 log density of the ``errors``, up to a constant."""
    (W, (modes, K, own)), opening = (model.W, model.noise), whitening(model.opening)[0]
    inside = W.T @ errors
    early = opening @ inside
    # Of c's error in the modes, only the part that is their noise shows in the remainder.
    shared = jnp.where(backward[None], modes @ opening.T @ early, inside)
    rest = (errors - W @ inside - (K - W) @ shared) * lax.rsqrt(own)[:, None]
    return jnp.concatenate([jnp.where(backward[None], early, whitening(modes)[0] @ inside), rest])


def _distances(gaps: Gaps, rows: Array, level: float) -> Array:
    """``_whitened`` of the errors of ``rows`` (n, T) that are used."""
    (forward, backward), errors = gaps.used, _errors(gaps.model, rows, level)
    chosen = errors[0] * forward[None] + errors[1] * backward[None]
    white = _whitened(gaps.model, chosen * gaps.weights, backward)
    if gaps.mix is None:
        return white
    return jnp.where(backward[None], gaps.mix[1] @ white, gaps.mix[0] @ white)


def _spread(gaps: Gaps, unit: Array) -> Array:
    """From numbers of size one (n, T) to changes of the gaps that are about as likely."""
    W, (modes, K, own) = gaps.model.W, gaps.model.noise
    precision = jnp.sum((W @ whitening(modes)[0].T) ** 2, axis=1)
    rest = (1 - 2 * jnp.sum(K * W, axis=1)) / own + jnp.sum(W @ (K.T / own[None] @ K) * W, axis=1)
    alone = unit * lax.rsqrt(precision + jnp.maximum(rest, epsilon(W.dtype) ** 0.5 / own))[:, None]
    inside = W.T @ unit
    outside = jnp.sqrt(own)[:, None] * (unit - W @ inside)
    together = K @ (jnp.linalg.cholesky(modes) @ inside - W.T @ outside) + outside
    whole = jnp.all((gaps.missing > 0) | jnp.all(W == 0, axis=1)[:, None], axis=0)[None]
    return gaps.missing / gaps.weights * jnp.where(whole, together, alone)


def _effect(gaps: Gaps, unit: Array) -> Array:
    return _distances(gaps, _spread(gaps, unit), 0.0)


def _pulled_back(gaps: Gaps, distances: Array) -> Array:
    return jax.linear_transpose(functools.partial(_effect, gaps), gaps.missing)(distances)[0]


def _normal(gaps: Gaps, unit: Array) -> Array:
    W, noise = gaps.model.W, gaps.model.noise
    # A time that nothing predicts keeps to its guess, as loosely as the data is large beside noise.
    loose = jnp.sum(noise.loadings @ noise.modes * noise.loadings) + noise.rest_variance(W).sum()
    ridge = (1 - gaps.sided.max(axis=0)) * loose + cutoff(unit.dtype)
    return _pulled_back(gaps, _effect(gaps, unit)) + ridge[None] * unit


def expected(gaps: Gaps, rows: Array, steps: Any = _MOST_STEPS) -> Array:
    """``rows`` (n, T), with the guess in each gap moved to its expected value."""
    pull = _pulled_back(gaps, _distances(gaps, rows, 1.0))
    # Squared norms of an unscaled right-hand side can leave the range of float32.
    size = lax.stop_gradient(jnp.maximum(jnp.abs(pull).max(), 1))
    normal, tolerance = functools.partial(_normal, gaps), epsilon(rows.dtype) ** 0.55
    unit = jax.scipy.sparse.linalg.cg(normal, pull / size, tol=tolerance, maxiter=steps)[0]
    return rows - size * _spread(gaps, unit)


def drawn(gaps: Gaps, rows: Array, spread: Array) -> Array:
    """``rows`` (n, T), with each gap moved towards a draw from its conditional law.

    Expected values are smoother than data, and a model fitted to them would learn that. They are
    what a ``spread`` (T,) of 0 in place of 1 gives.
    """
    spread *= jnp.any(gaps.model.W != 0).astype(rows.dtype)  # Constant data stays constant.
    shocks = spread[None] * jnp.concatenate([gaps.model.W.T @ signs(rows, 0), signs(rows, 1)])
    pull = _pulled_back(gaps, _distances(gaps, rows, 1.0) - shocks)
    return rows - _spread(gaps, cg_from_zero(_normal, gaps, pull, _DRAW_STEPS))


def reweighed(gaps: Gaps, rows: Array) -> Gaps:
    """The problem under the noise that the errors of ``rows`` (n, T) show, from each side."""

    modes, K, own = gaps.model.noise
    apart = jnp.minimum(3 * jnp.sqrt(own / (own + jnp.sum(K @ modes * K, axis=1))), 1)

    def measure(side: tuple[Array, Array, Array]) -> tuple[Array, Array | None]:
        errors, counted, backward = side
        shown = (1 - gaps.missing) * counted[None]
        weights = weights_of(rows, errors, shown, gaps.model.pooled, backward)
        live = jnp.any(errors != 0, axis=1).astype(rows.dtype)
        # Series that err together must be weighed alike, or their errors would seem to part.
        common = jnp.exp(live @ jnp.log(weights) * reciprocal(live.sum()))[None]
        weights = common * (weights / common) ** apart[:, None]
        if len(rows) > _MIXED:
            return weights, None
        white = _whitened(gaps.model, errors * weights, backward[None])
        return weights, mixing(white, jnp.sign(live @ shown), live.sum())

    sides = jnp.stack(_errors(gaps.model, rows, 1.0)), gaps.sided, jnp.array([False, True])
    weights, mix = lax.map(measure, sides)
    return gaps._replace(weights=jnp.where(gaps.sided[:1], weights[0], weights[1]), mix=mix)


def filled(model: Model, values: Array, seen: Array, ages: Array, order: Array | int) -> Array:
    """``values`` (n, T), with its expected value wherever it is not ``seen``.

    The model's X and h_t have a row for each of the T times, or one for all. A forecast knows the
    noise from the past alone, but a gap has errors on both sides. So the problem is solved again,
    under the noise that the first solution shows.
    """
    gaps, k = pose(model, seen, ages, order), len(values) + model.W.shape[1]
    # Beside faint noise, what a rough solution leaves would itself be taken for the noise.
    noise = jnp.sum(model.W @ model.noise.modes * model.W)
    faint = noise < _FAINT * jnp.sum(model.units.reach**2)
    mix = None if len(values) > _MIXED else jnp.stack([jnp.eye(k, dtype=values.dtype)] * 2)

    def improve(carry: tuple[Array, Gaps], last: Array) -> tuple[tuple[Array, Gaps], None]:
        rows = expected(carry[1], carry[0], jnp.where(last | faint, _MOST_STEPS, _ROUGH_STEPS))
        return (rows, lax.cond(last, lambda: carry[1], lambda: reweighed(gaps, rows))), None

    passes = jnp.array([False, True])  # A loop compiles the solver once.
    first = gaps._replace(weights=jnp.broadcast_to(gaps.weights, values.shape), mix=mix)
    return lax.scan(improve, (guessed(values, seen, model.W), first), passes)[0][0]
