"""The regressions that may hold within a regime, from one with no memory to one of waveforms.

Each is a row [level, slope, lags, errors] for every time. The lags are whitened over the record,
and the errors are those of the record's own fit. So the prior of a stretch's coefficients, which is
centred on that fit, is diagonal.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvar_jax.core._fitted import Amplitudes
from tvar_jax.core._linalg import AnyArray, cholesky_pair, diagonal, epsilon, reciprocal, root
from tvar_jax.core._regressors import BLUR, design_of, ranked, standardised

_LOCAL = 33  # times, over which the noise has one size
_REWEIGHINGS = 2
_FLOOR = 0.03  # of the record's noise: no stretch has less
_SHAPE_BLUR, _CYCLE_BLUR = 1e-4, 1e-3  # variances that are added to those regressors
_LASTING, _DWARFING = 16, 25  # times on each side of a leap; its squared size, over a large error's
_SLOPE = 4  # −2 log odds of a slope


class Priors(NamedTuple):
    """Constants chosen on data. The first four are priors, in the times they are worth."""

    level: AnyArray = 2.0  # and of a slope
    lag: AnyArray = 8.0
    distant: AnyArray = 32.0  # of longer lags, waveforms and cycles
    noise: AnyArray = 40.0
    rate: AnyArray = 0.2  # the changes that are expected, over one more than there are
    toll: AnyArray = 3.0  # times log T, for each weight of the record's fit beyond one lag
    tails: AnyArray = 20.0  # Student's degrees of freedom
    misfit: AnyArray = 1.5  # times chance: what cuts may usually gain before times count for less


class RegimeMemory(NamedTuple):
    """One regression, whose rows have q entries. The first f are the level and any slope."""

    rows: AnyArray  # (T, q), times the root of each one's weight
    least: AnyArray  # (q, q), the moments that are added for each unit of weight
    rounding: AnyArray  # (q,), and for the rounding of running sums over the record
    white: AnyArray  # (q, q), those of unit white noise on the amplitudes
    free: AnyArray  # (f,), the prior's worth for each of those first entries
    prior: AnyArray  # (q − f − K,), that for each of the lags
    price: AnyArray  # (), −2 log odds of this memory
    toll: AnyArray  # (), and of the record's own fit, which is paid for once if any stretch uses it
    reach: AnyArray  # (), the times that it reads

    def moments(self, rows: AnyArray) -> AnyArray:
        """Those (..., q, q) of some ``rows`` (..., n, q)."""
        products = rows.mT @ rows
        return products + products[..., :1, :1] * self.least


class Regressands(NamedTuple):
    """T times of K modes, of which some may be dead, as each memory reads them."""

    # None; one lag, tied and loose; a slope; cycles; long; and waveforms.
    memories: tuple[RegimeMemory, ...]
    counted: AnyArray  # (T,), 1 at a time that is scored
    live: AnyArray  # (K,)
    noise: AnyArray  # (), the prior's worth for the noise
    rate: AnyArray  # (), likewise as the priors have it
    heat: AnyArray  # (), how many times count as one
    leaps: AnyArray  # (T,), the log odds that a lasting leap into each time adds to a change there


def _spikiness(sizes: Array, counted: Array, modes: Array) -> Array:
    """From 0 for Gaussian squared errors ``sizes`` (T,), to 1 if a few dwarf those near them."""
    padded = jnp.pad(jnp.stack([sizes, counted]), ((0, 0), (_LOCAL // 2, _LOCAL // 2)))
    total, count = lax.reduce_window(padded, 0.0, lax.add, (1, _LOCAL), (1, 1), "VALID")
    expected, least = total * reciprocal(count) * (1 - 2 / (9 * modes)) ** 3, modes / 100
    return jnp.maximum(1 - ranked((sizes + least) / (expected + least), counted, 0.5), 0) ** 6


def _leaps(white: Array, sizes: Array, counted: Array, tails: Array) -> Array:
    """What a change gains (T,) by explaining an error that dwarfs the others, and then lasts.

    ``white`` (T, K) are the amplitudes in units of their errors, whose squares are the ``sizes``.
    """
    near = white.take(
        jnp.arange(len(white))[:, None] + np.arange(-_LASTING, _LASTING), 0, mode="clip"
    )
    jump = near[:, _LASTING] - near[:, _LASTING - 1]
    shift = near[:, _LASTING:].mean(axis=1) - near[:, :_LASTING].mean(axis=1)
    squares = jnp.sum(jump**2, axis=1)
    lasts = jnp.sum((shift - jump) ** 2, axis=1) < squares / 9
    usual = _DWARFING * jnp.maximum(ranked(sizes, counted, 0.98), 1)
    return lasts * tails / 2 * jnp.log(jnp.maximum(jnp.minimum(sizes, squares) / usual, 1))


def _fitted(moments: Array, columns: np.ndarray, K: int) -> tuple[Array, Array, Array]:
    """The regression of the modes on 1 and those ``columns``, from the ``moments`` (q, q).

    The results map a row to the whitened regressors and to the errors, and whiten those.
    """
    own = np.eye(len(moments), dtype=moments.dtype)[np.r_[0, columns, -K:0]]
    factor, inverse = cholesky_pair(own @ moments @ own.T)
    return inverse[1:-K] @ own, factor[-K:, -K:] @ inverse[-K:] @ own, inverse[-K:, -K:]


def record_of(amplitudes: Amplitudes, n: Array, length: Array, priors: Priors) -> Regressands:
    """That of the first n times, which are in trials of about that ``length``."""
    Y, live = standardised(amplitudes, n)
    design, (T, K), dtype = design_of(Y, live, amplitudes, n, length), Y.shape, Y.dtype
    Z, used, white, reach, lag, distant, shapes, cycles = design
    counted, q, eps = Z[:, 0], len(used), epsilon(dtype)
    count, modes = jnp.maximum(counted.sum(), 1), jnp.maximum(live.sum(), 1)
    features = (
        np.isin(np.arange(q), shapes) * _SHAPE_BLUR
        + np.isin(np.arange(q), cycles[:-2]) * _CYCLE_BLUR
    )
    features = (features + BLUR * np.isin(np.arange(q), cycles)).astype(dtype)
    least = BLUR / modes * white + jnp.diag(features * used)
    least += jnp.diag(4 * q * eps * jnp.sum(Z**2, axis=0).at[0].set(0) / count)

    def reweigh(weights: Array, _: None) -> tuple[Array, tuple[Array, ...]]:
        moments = Z.T * weights @ Z / count + least + jnp.diag(used * counted.max() == 0)
        errors, whitener = _fitted(moments, np.r_[lag, distant, shapes], K)[1:]
        sizes = jnp.sum((Z @ (whitener @ errors).T) ** 2, axis=1)
        later = counted / (priors.tails + sizes)
        return later * count * reciprocal(later.sum()), (weights, moments, whitener, sizes)

    rounds = lax.scan(reweigh, counted, length=_REWEIGHINGS + 1)[1]
    weights, moments, whitener, sizes = jax.tree.map(lambda leaf: leaf[-1], rounds)
    leaps = _leaps(Y @ whitener.T, sizes, counted, priors.tails)
    weights *= jnp.exp(-jnp.minimum(leaps, 16))
    floor, Z = _FLOOR + _spikiness(sizes, counted, modes), Z * root(weights)[:, None]
    times = (jnp.arange(T, dtype=dtype) / n - 0.5) * Z[:, 0]

    def spread_of(columns: np.ndarray) -> Array:
        """The log variance of the errors of that regression, over that of the longest."""
        own = _fitted(moments, columns, K)[2]
        return 2 * jnp.log(diagonal(whitener) / diagonal(own)).sum() / modes

    def memory(
        *groups: np.ndarray, slope: bool = False, price: Any = 0, toll: Any = 0
    ) -> RegimeMemory:
        columns, f = np.concatenate([lag[:0], *groups]), 1 + slope
        regressors, errors, _ = _fitted(moments, columns, K)
        spread = spread_of(columns)
        first = np.diag([1, 0])[:f] @ np.eye(2, q)
        change = jnp.vstack([first.astype(dtype), regressors, whitener @ errors])
        rows = (Z @ change.T).at[:, 1:f].set(times[:, None])
        added = jnp.pad(floor * live, (len(change) - K, 0)).at[1:f].set((1 / n.astype(dtype)) ** 2)
        return RegimeMemory(
            rows,
            change @ least @ change.T + jnp.diag(added),
            16 * eps * (jnp.sum(rows**2, axis=0) + 1),
            change @ white @ change.T,
            # A level may lie as far off as this memory's errors spread over the whole record.
            jnp.repeat(priors.level * jnp.exp(-spread), f),
            jnp.where(np.isin(columns, lag), priors.lag, priors.distant).astype(dtype),
            *jnp.array([price, toll, reach * np.isin(distant, columns).any()], dtype),
        )

    def paid(columns: np.ndarray) -> Array:
        return modes * used[columns].sum() * jnp.log(count)

    # Weights cost more as they gain more: a long memory can hold several clean regimes at once.
    toll = priors.toll * paid(distant) * (1 + spread_of(lag) * reciprocal(jnp.log(count)))
    memories = (
        memory(),
        (one := memory(lag)),
        one._replace(prior=one.prior * jnp.exp(-spread_of(lag[:0]))),
        memory(slope=True, price=_SLOPE),
        memory(cycles, price=0.75 * paid(cycles)),
        memory(lag, distant, toll=toll),
        memory(lag, distant, shapes, toll=toll + paid(shapes) / 2),
    )
    noise, rate, heat = jnp.array([priors.noise, priors.rate, 1], dtype)
    return Regressands(memories, counted, live, noise, rate, heat, leaps)
