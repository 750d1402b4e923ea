"""The one regression of the model, whose prior variances the data chooses.

    y_t = βᵀ u_t + e_t,    e_t ~ N(0, Λ),    row j of β ~ N(0, v_j Λ),    v = strengths @ shapes

Each strength scales one pattern of variances. They are set by MacKay's fixed point on the evidence,
for a fixed number of rounds, so that every result is a smooth function of the moments.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from tvar_jax.core._linalg import (
    cholesky_pair,
    cutoff,
    diagonal,
    epsilon,
    reciprocal,
    root,
    whitening,
)

ROUNDS = 10
DOUBT = 4.0  # in −2 log evidence: the least that a term must gain, as by two standard errors
_HYPERPRIOR = 1e-3  # of one parameter: it holds a strength still once the data has no say on it


class Moments(NamedTuple):
    """Sums over the steps. An output that is zero throughout must not be ``live``."""

    UU: Array  # (P, P)
    UY: Array  # (P, R)
    YY: Array  # (R, R)
    count: Array  # type: ignore[assignment]  # (), the independent steps
    floor: Array  # (), the variance of rounding
    live: Array  # (R,), 1 or 0

    def noise(self, scatter: Array) -> Array:
        """Λ (R, R), from the errors' ``scatter``. It is 1 for outputs that are not live."""
        rounding = 8 * cutoff(scatter.dtype) * diagonal(self.YY)
        scatter = (scatter + scatter.T) / 2 + jnp.diag(rounding)
        return scatter / jnp.maximum(self.count, 1) + jnp.diag(self.floor + (1 - self.live))


class Posterior(NamedTuple):
    """β has the mean ``spread @ scores``, and the covariance ``spread @ spread.T`` ⊗ Λ.

    ``spread`` is upper triangular, so its first columns alone give the regression on the first
    features: nested models cost nothing more.
    """

    factor: Array  # (P, P), the Cholesky factor of the precision, in units of the prior's
    inverse: Array  # (P, P), of the factor
    deviations: Array  # (P,), √v
    scores: Array  # (P, R)

    @property
    def spread(self) -> Array:
        """(P, P)."""
        return self.deviations[:, None] * self.inverse.T

    @property
    def occam(self) -> Array:
        """What each feature (P,) adds to −2 log evidence for being free, for each output."""
        return 2 * jnp.log(diagonal(self.factor))


def posterior(UU: Array, UY: Array, variances: Array) -> Posterior:
    """The posterior under the prior ``variances`` (P,), any of which may be zero."""
    deviations, identity = root(variances), jnp.eye(len(UU), dtype=UU.dtype)
    damping = max(cutoff(UU.dtype), 16 * len(UU) ** 0.5 * epsilon(UU.dtype))
    scaled = deviations[:, None] * UU * deviations[None, :]
    factor, inverse = cholesky_pair(scaled * (1 + damping * identity) + identity)
    return Posterior(factor, inverse, deviations, inverse @ (deviations[:, None] * UY))


def reweighed(
    strengths: Array, shapes: Array, found: Posterior, whitener: Array, outputs: Array
) -> Array:
    """The next ``strengths`` (g,): each group's size over the parameters that the data pins."""
    sizes = jnp.sum((found.inverse.T @ found.scores @ whitener.T) ** 2, axis=1)
    pinned = jnp.maximum(1 - jnp.sum(found.inverse**2, axis=0), 0)
    shares = strengths[:, None] * shapes / (strengths @ shapes + _tiny(shapes))[None, :]
    gain = (shares @ sizes / jnp.maximum(outputs, 1) + _HYPERPRIOR) / (
        shares @ pinned + _HYPERPRIOR
    )
    return strengths * gain


def _tiny(like: Array) -> float:
    return float(jnp.finfo(like.dtype).tiny) ** 0.4


def unit_shapes(shapes: Array, data: Moments) -> Array:
    """``shapes`` (g, P), scaled so that at a strength of 1 each is worth as much as the noise."""
    power = shapes @ diagonal(data.UU) / jnp.maximum(data.count, 1)
    return shapes * reciprocal(power, power > data.floor)[:, None]


def regress(data: Moments, shapes: Array, flat: Array | bool = False) -> tuple[Posterior, Array]:
    """The posterior at the likeliest strengths (g,) of ``shapes`` (g, P), and those.

    If ``flat``, nothing is shrunk.
    """

    def improve(carry: tuple[Array, Posterior], _: None) -> tuple[tuple[Array, Posterior], None]:
        strengths = jnp.where(flat, 1 / cutoff(shapes.dtype), carry[0])
        found = posterior(data.UU, data.UY, strengths @ shapes)
        whitener = whitening(data.noise(data.YY - found.scores.T @ found.scores))[0]
        return (reweighed(strengths, shapes, found, whitener, data.live.sum()), found), None

    blank = Posterior(data.UU, data.UU, data.UY[:, 0], data.UY)
    strengths, found = lax.scan(improve, (jnp.ones_like(shapes[:, 0]), blank), length=ROUNDS)[0]
    return found, strengths


class Average(NamedTuple):
    """Nested regressions, averaged by their evidence."""

    mean: Array  # (P, R)
    spread: Array  # (P, P), as in ``Posterior``
    cost: Array  # (), −2 log evidence, prices included
    least: Array  # (), the same for the best of them, at no price


def walk_price(levels: Array) -> Array:
    """The gain in −2 log evidence that this many pulls towards a level get from random walks.

    A walk seems to return to its own mean. The squared t statistic of that has the Dickey-Fuller
    law, of mean near 2.5, and passes 6.5 in one walk of ten.
    """
    return DOUBT + 2.5 * levels


def average(
    data: Moments,
    found: Posterior,
    slow: Array | int,
    price: Array,
    chance: Array | float = 0.0,
    entry: Array | float = DOUBT,
) -> Average:
    """Weigh three models: no features, all but the last ``slow``, and all of them.

    The second pays ``entry``, and the last ``price``. Both must also explain more than the sum of
    squares ``chance`` (R,), which choosing the modes from the same data would give them by itself.
    """
    P = len(data.UU)
    kept = (jnp.arange(P)[None, :] < jnp.array([0, P - slow, P])[:, None]).astype(data.UU.dtype)
    noises = jax.vmap(lambda k: data.noise(data.YY - found.scores.T * k[None] @ found.scores))(kept)
    logs = jax.vmap(whitening)(noises)[1]
    costs = data.count * logs + data.live.sum() * (kept @ found.occam)
    count = jnp.maximum(data.count, 1)
    choosing = count * jnp.sum(data.live * jnp.log1p(chance / (count * diagonal(noises[2]))))
    priced = costs + jnp.stack([0 * choosing, choosing + entry, choosing + price])
    weights = jax.nn.softmax(-priced / 2)
    shares = weights @ kept
    spread = found.spread
    return Average(
        spread @ (shares[:, None] * found.scores),
        spread * jnp.sqrt(shares + _tiny(shares))[None, :],
        weights @ priced,
        costs.min(),
    )
