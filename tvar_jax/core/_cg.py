"""A fixed number of conjugate-gradient steps, with the derivative of those very steps.

``jax.scipy.sparse.linalg.cg`` differentiates as if it had converged, which after a few steps is
wrong by as much as the gradient itself.
"""

import functools
from collections.abc import Callable
from typing import Any, cast

import jax
import jax.numpy as jnp
from jax import Array, lax

from tvar_jax.core._compile import precise
from tvar_jax.core._linalg import cutoff, reciprocal, root

Operator = Callable[[Any, Array], Array]

_KEPT_DIRECTIONS = 3  # Of the usual five steps, cg keeps the last two conjugate by itself.


def cg_from_zero(
    operator: Operator, operands: Any, b: Array, steps: int, floor: Array | float = 0.0
) -> Array:
    """Take ``steps`` steps from zero towards the x with ``operator(operands, x) = b``.

    The operator is symmetric and positive semidefinite, and takes every traced array that it needs
    through the pytree ``operands``. For a warm start, pass the residual as b and add the result.
    The steps end early once the residual is rounding, beside b or below the norm ``floor``: one
    more would head into a singular operator's null space.
    """
    # Squared norms of an unscaled b can leave the range of float32.
    size = lax.stop_gradient(jnp.max(jnp.abs(b)))
    b *= reciprocal(size)
    enough = jnp.maximum(cutoff(b.dtype) * root(jnp.sum(b * b)), floor * reciprocal(size))
    return size * _cg(operator, steps, operands, b, lax.stop_gradient(enough))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
@precise
def _cg(operator: Operator, steps: int, operands: Any, b: Array, enough: Array) -> Array:
    def apply(x: Array) -> Array:
        # cg begins by applying the operator to zero, which would cost two passes over the data.
        return lax.cond(jnp.any(x != 0), lambda: operator(operands, x), lambda: x)

    return jax.scipy.sparse.linalg.cg(apply, b, tol=0.0, atol=enough, maxiter=steps)[0]


def _recurrence(operator: Operator, steps: int, operands: Any, b: Array, enough: Array) -> Array:
    """The same steps as a scan, which JAX can differentiate."""

    def step(state: tuple, _: None) -> tuple[tuple, None]:
        x, r, p, gamma = state
        active = gamma > enough**2
        Ap = operator(operands, p)
        alpha = gamma * reciprocal(jnp.sum(p * Ap), active)
        r = r - alpha * Ap
        following = jnp.sum(r * r)
        return (x + alpha * p, r, r + following * reciprocal(gamma, active) * p, following), None

    return lax.scan(step, (jnp.zeros_like(b), b, b, jnp.sum(b * b)), length=steps)[0][0]


@_cg.defjvp
@precise
def _cg_jvp(operator: Operator, steps: int, primals: Any, tangents: Any) -> tuple[Array, Array]:
    return jax.jvp(functools.partial(_recurrence, operator, steps), primals, tangents)


def _conjugate(directions: tuple[tuple[Array, Array], ...], x: Array) -> Array:
    """Make x conjugate to each direction q, given as q and A q / (qᵀ A q)."""
    for q, dual in directions:
        x -= q * jnp.sum(dual * x)
    return x


def _deflated(operator: Operator, operands: tuple[Any, tuple], x: Array) -> Array:
    original, directions = operands
    transposed = tuple((dual, q) for q, dual in reversed(directions))
    return _conjugate(transposed, operator(original, _conjugate(directions, x)))


def steady_cg_from_zero(
    operator: Operator, operands: Any, b: Array, steps: int, floor: Array
) -> Array:
    """``cg_from_zero``, made to reach in float32 the point that exact steps would.

    There, rounding brings a dominant mean back into the residual, and whole steps are spent on it
    again. So the first directions are kept, and the later steps are held conjugate to them.
    """
    kept = min(steps - 1, _KEPT_DIRECTIONS) if b.dtype == jnp.float32 else 0
    if kept <= 0:
        return cg_from_zero(operator, operands, b, steps, floor)
    size = lax.stop_gradient(jnp.max(jnp.abs(b)))
    x, r, directions = jnp.zeros_like(b), b * reciprocal(size), cast(tuple, ())
    enough = jnp.maximum(cutoff(b.dtype) * root(jnp.sum(r * r)), floor * reciprocal(size))
    for _ in range(kept):
        q = _conjugate(directions, _conjugate(directions, r))
        q *= lax.stop_gradient(reciprocal(jnp.max(jnp.abs(q))))
        Aq = operator(operands, q)
        curvature = jnp.sum(q * Aq)
        inverse = reciprocal(curvature, (jnp.sum(r * r) > enough**2) & (curvature > 0))
        length = jnp.sum(q * r)
        x, r = x + length * inverse * q, r - length * inverse * Aq
        directions += ((q, inverse * Aq),)
    r = _conjugate(tuple((dual, q) for q, dual in reversed(directions)), r)
    deflated = functools.partial(_deflated, operator)
    rest = cg_from_zero(deflated, (operands, directions), r, steps - kept, enough)
    return size * (x + _conjugate(directions, rest))


def cg_by_weights(
    operator: Callable[[Array], Array],
    gram: Callable[[Array], Array],
    weights: Array,
    image: Array,
    steps: int,
    floor: Array,
    rounding: Array,
) -> tuple[Array, Array]:
    """``cg_from_zero`` on Z M Zᵀ x = Z ``weights``, where M is the ``operator``, without Z.

    ``gram`` applies Zᵀ Z, and ``image`` is its value at the ``weights``. The results are α and
    Zᵀ x, where x = Z α. No step is taken if ‖Z weights‖ is under the ``floor``. If a residual
    sinks to the ``rounding`` of Zᵀ Z, α is NaN. There is no derivative.

    These are the steps on M u = weights with Zᵀ Z as the preconditioner, and α carried beside u.
    ``cg`` would apply that once more than it needs to, and has no way to be told of the ``image``.
    So a short vector rides along, outside every inner product, in which each step marks one place.
    """
    blank = jnp.zeros(steps + 1, weights.dtype)

    def apply(p: tuple) -> tuple:
        u, alpha, _, marks = p
        return operator(u), jnp.zeros_like(alpha), jnp.roll(marks != 0, 1) + blank, blank

    def precondition(r: tuple) -> tuple:
        rows, _, marks, _ = r
        idle = (marks[1] == 0) | (marks[-1] != 0)
        u = lax.cond(idle, lambda: image, lambda: gram(rows))
        resolved = idle | (jnp.vdot(rows, u) > rounding * jnp.vdot(rows, rows))
        return u, jnp.where(resolved, rows, jnp.nan), blank, marks

    def solve() -> tuple[Array, Array]:
        b = weights, jnp.zeros_like(weights), blank.at[0].set(1), blank
        u, alpha, *_ = jax.scipy.sparse.linalg.cg(apply, b, tol=0.0, maxiter=steps, M=precondition)[
            0
        ]
        return alpha, u

    return lax.cond(jnp.vdot(weights, image) > floor**2, solve, lambda: (0 * weights, 0 * image))
