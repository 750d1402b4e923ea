"""Writing refined oscillations back into the operator, so that they are its poles.

Least squares takes measurement noise for damping, and its roots are less precise than a line's own
likelihood. The operator is moved to the refined poles in the way that changes its predictions of
one step least.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvar_jax.core._fitted import Model
from tvar_jax.core._glide import between
from tvar_jax.core._linalg import cutoff, diagonal, root, rounding_variance, squared, whitening
from tvar_jax.core._line import Line
from tvar_jax.core._poles import nearest
from tvar_jax.core._refinement import places
from tvar_jax.core._states import Steps
from tvar_jax.core._stretches import Span, path_at

_STEPS = 3  # of Newton's, since the patterns move with the poles
_DEAR = 10  # times its usual cost: a move that costs as much is made by half
_RIDGE = 0.1  # of each state's own power, against large weights on states that nearly cancel


def written_places(rank: int, order: int) -> int:
    """How many of the strongest oscillations are written back."""
    return min(places(rank, order), 8)


def written_spans(switching: bool) -> int:
    """And in how many stretches."""
    return 4 if switching else 1


def _rise(x: Array, low: float, high: float) -> Array:
    """From 0 at ``low`` to 1 at ``high``, with no kink."""
    x = jnp.clip((x - low) / (high - low), 0, 1)
    return x * x * (3 - 2 * x)


def _wanted(
    line: Line, B: Array, bank: Array, span: Span, order: Array
) -> tuple[Array, Array, Array]:
    """The change of a pole's exponent, a weight on it, and its rate (R, P) by B (3, R, P)."""
    dtype, (g, error) = B.dtype, (line.exponent.real, line.errors[0])
    frequencies = between(
        line.glide.knots[1], span.samples.astype(dtype), span.length.astype(dtype)
    )
    # A growth that may be chance must not make a long forecast explode.
    s = lax.complex(
        g - jnp.clip(g, 0, 2 * error) + 0 * frequencies, line.exponent.imag + frequencies
    )
    found = jax.vmap(nearest, (0, None, 0, None))(B, bank, s, line.pattern)
    misses, rates = found.shift * jnp.exp(-s), found.left.T * jnp.exp(-s) @ found.state / len(s)
    # An operator that drifts is moved no further than at the time when it was nearest.
    miss = lax.complex(jnp.clip(0, misses.real.min(), misses.real.max()), misses.imag.mean())
    # Noise only ever adds damping. Of a forced line, the operator knows the rest as well or better.
    size, doubt = squared(miss), jnp.sum(line.errors**2)
    clear = jnp.where(line.forced > 0, jnp.minimum(miss.real, 0) ** 2, size) / doubt
    weight = _rise(line.margin, 1, 2) * _rise(clear, 1, 4)
    # No root of a long operator lies deep inside the circle, where it shapes a peak with several.
    weight *= 1 - _rise(jnp.maximum(root(size), -g) * jnp.maximum(order, 4).astype(dtype), 1, 2)
    # Nor does one move help where the misses differ, as in a drift or a glide.
    weight *= 1 - _rise(jnp.mean(squared(misses - misses.mean())) / (size + doubt), 0.1, 0.4)
    return -miss, weight * (line.power > 0), rates


def _least_change(changes: Array, weights: Array, rates: Array, count: Array) -> Array:
    """The shortest vector (m,) that makes the ``changes`` (J,) at these ``rates`` (J, m).

    Each counts as an observation, whose variance grows without bound as its weight (J,) falls.
    """
    # A pole that is damped by g is known to about √(g / n), unless the few filters cannot move it.
    usual = jnp.tile(root(squared(changes)) / count, 2) / _DEAR**2
    rates, changes = (jnp.concatenate([each.real, each.imag]) for each in (rates, changes))
    kernel, weights = rates @ rates.T, jnp.tile(weights, 2)
    slack = usual + 64 * cutoff(usual.dtype) * diagonal(kernel) + rounding_variance(usual.dtype)
    scales = lax.rsqrt(slack + diagonal(kernel))
    noise, scales = weights**2 * slack * scales**2 + 1 - weights**2, weights * scales
    inverse = whitening(kernel * jnp.outer(scales, scales) + jnp.diag(noise))[0]
    return scales * (inverse.T @ (inverse @ (scales * changes))) @ rates


def placed(model: Model, steps: Steps, lines: Line, span: Span, order: Array) -> Array:
    """G (K, R, P), with the ``lines`` of a stretch as its poles there."""
    dtype, T = model.G.dtype, len(steps.U)
    times = jnp.arange(T, dtype=jnp.int32)
    B = jnp.tensordot(path_at(model, span.start + span.samples), model.G, 1)
    inside = steps.counted * (times >= span.start) * (times < span.start + span.length)
    count, moments = jnp.maximum(inside.sum(), 1), steps.U.T * inside @ steps.U
    sizes = diagonal(moments)
    floor = cutoff(dtype) * sizes.sum() + rounding_variance(dtype)
    inputs = whitening(moments + jnp.diag(_RIDGE * sizes + floor))[0] * (sizes > 0)
    outputs = whitening(model.noise.modes)[0] @ model.noise.modes * steps.live

    def improve(carry: tuple[Array, Array], first: Array) -> tuple[tuple[Array, Array], None]:
        given = B + carry[0], model.bank, span, order
        changes, weights, rates = jax.vmap(lambda line: _wanted(line, *given))(lines)
        weights, white = jnp.where(first, weights, carry[1]), outputs @ rates @ inputs.T
        move = _least_change(changes, weights, white.reshape(len(white), -1), count)
        return (carry[0] + outputs.T @ move.reshape(B.shape[1:]) @ inputs, weights), None

    change = lax.scan(improve, (0 * B[0], 0 * lines.power), np.arange(_STEPS) == 0)[0][0]

    # Other stretches are left as nearly alone as the directions in which the operator moves allow.
    x = path_at(model, times)
    second = x.T * steps.counted @ x + 1e-3 * count * np.diag(np.arange(len(x.T)) > 0).astype(dtype)
    whitener = whitening(second + jnp.diag(cutoff(dtype) + 0 * x[0]))[0]
    here = whitener @ (inside @ x / count)
    return model.G + (here @ whitener / (here @ here + cutoff(dtype) / T))[:, None, None] * change
