"""The long filter c: one autoregression for all series, with a prior centred on the random walk.

It is fitted as weights on past steps and on the last value. The lags fall into bands that double in
length, and the evidence sets three prior variances for each: for the steps themselves, for the
values' deviations from the band's mean, and for that mean less the last value. In the cosine
transform of each band, the first two priors are diagonal.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from tvar_jax.core._evidence import Moments, Posterior, average, regress, unit_shapes, walk_price
from tvar_jax.core._lags import filtered, steps_of
from tvar_jax.core._linalg import cutoff, diagonal, reciprocal, root, rounding_variance

_LEAP = 8  # times the mean size of a step: six deviations of a normal one


class LongFilter(NamedTuple):
    """c, and how well it does."""

    weights: Array  # (d,), on the values, newest first
    costs: Array  # (bands + 1,), −2 log evidence with none of the bands, the first, the first two …
    nested: Array  # (d, bands + 1), the weights with just those bands, and no pull to a level
    occam: Array  # (), what c's freedom adds to −2 log evidence


def band_ends(lags: int) -> list[int]:
    """The orders 2, 4, 8 … at which the bands of that many ``lags`` end, unless cut short."""
    return [2 << band for band in range((lags - 1).bit_length())]


def evened(rows: Array, say: Array, counted: Array) -> tuple[Array, Array]:
    """``rows`` (n, T), scaled so that each has the same say, and the independent series among them.

    Each is measured by its steps at the times ``counted`` (T,). Together they then weigh as much
    as that many independent series would.
    """
    steps = steps_of(rows) * counted[None] * say[:, None]
    products = steps @ steps.T / jnp.maximum(counted.sum(), 1)
    squares = diagonal(products)
    faint = cutoff(rows.dtype) * squares.max() + rounding_variance(rows.dtype) ** 0.75
    scales = root(squares) / (squares + faint)
    correlations = scales[:, None] * products * scales[None, :]
    present = jnp.trace(correlations)
    independent = present**2 / (jnp.sum(correlations**2) + cutoff(rows.dtype))
    return rows * (say * scales * root(independent / (present + faint)))[:, None], independent


def without_leaps(rows: Array, counted: Array) -> Array:
    """``rows`` (n, T), less what any step of them all has beyond ``_LEAP`` times the usual one.

    One leap would pin at zero the weight of every lag that it has passed through. The oldest lags
    would then do all the work, and echo the leap as soon as a forecast reached them.
    """
    steps = steps_of(rows) * (jnp.cumsum(jnp.any(rows != 0, axis=0)) > 1).astype(rows.dtype)[None]
    sizes = root(jnp.sum(steps**2, axis=0))
    limit = _LEAP * (counted @ sizes) * reciprocal(counted @ jnp.sign(sizes))
    excess = jnp.maximum(sizes - limit, 0) * reciprocal(sizes)
    return rows - jnp.cumsum(steps * excess[None], axis=1)


def on_features(M: Array, features: Array, prior: Array, count: Array) -> Moments:
    """From ``lag_moments``, those of ``features`` (d, p) and of what ``prior`` (d,) leaves.

    Both weigh the d − 1 past steps and then the last value.
    """
    left = jnp.concatenate([jnp.ones_like(prior[:1]), -prior])
    pull = M @ left
    size = M[0, 0] / jnp.maximum(count, 1)
    floor = 8 * cutoff(M.dtype) * size + rounding_variance(M.dtype)
    UU, UY = features.T @ M[1:, 1:] @ features, features.T @ pull[1:, None]
    YY = jnp.maximum(left @ pull, 0)[None, None]
    return Moments(UU, UY, YY, count, floor, jnp.ones_like(prior[:1]))


def on_values(weights: Array) -> Array:
    """From weights (d, ...) on past steps and the last value, to those on values, newest first."""
    tails = jnp.concatenate([weights[-1:], -weights[:-1], 0 * weights[:1]])
    return tails[:-1] - tails[1:]


def _features(lags: int, order: Array, dtype: np.dtype) -> tuple[Array, Array, np.ndarray]:
    """The features (lags, p), the shapes (g, p) of their prior, and each one's band (p,)."""
    ends = np.array(band_ends(lags), np.int32)
    lag = np.arange(1, lags)
    band = np.array([int(j).bit_length() - 1 for j in lag], int)
    place = jnp.asarray(lag - 2**band, dtype)
    lengths = jnp.clip(order - ends // 2, 0, ends // 2).astype(dtype)
    length = lengths[band]
    inside, width = (place < length).astype(dtype), jnp.maximum(length, 1)
    angle = np.pi * (place + 1) / (width + 1)
    waves = jnp.sin((place + 1)[:, None] * angle[None, :]) * jnp.sqrt(2 / (width + 1))[None, :]
    waves *= (band[:, None] == band[None, :]).astype(dtype) * jnp.outer(inside, inside)
    member = (np.arange(len(ends))[:, None] == band[None, :]).astype(dtype)
    earlier = (np.arange(len(ends))[:, None] > band[None, :]).astype(dtype)
    present = (lengths > 0).astype(dtype)
    means = (earlier + member * (inside * (1 - place / width))[None]) * present[:, None]

    B, one = len(ends), jnp.ones((1, 1), dtype)
    features = jnp.pad(jnp.concatenate([waves, means.T], axis=1), ((0, 1), (0, 1)))
    features = features.at[-1, -1].set(1)
    wavy = jnp.concatenate([member, member / (jnp.sin(angle / 2) ** 2 + 1e-9)[None]])
    shapes = jnp.concatenate(
        [
            jnp.pad(wavy * inside[None], ((0, 0), (0, B + 1))),
            jnp.pad(jnp.diag(present), ((0, 0), (lags - 1, 1))),
            jnp.pad(one, ((0, 0), (lags - 1 + B, 0))),
        ]
    )
    bands = np.concatenate([band, np.arange(B), [B]]).astype(int)
    by_band = np.argsort(bands, kind="stable")
    return features[:, by_band], shapes[:, by_band], bands[by_band]


def _costs(data: Moments, found: Posterior, bands: np.ndarray) -> Array:
    """−2 log evidence with only the first few of the ``bands`` (p,), and the last feature."""
    kept = (bands[None, :-1] < np.arange(bands[-1] + 1)[:, None]).astype(data.UU.dtype)
    row, scores = found.factor[-1], found.scores[:, 0]
    size = row[-1] ** 2 + (1 - kept) @ row[:-1] ** 2
    pull = row[-1] * scores[-1] + (1 - kept) @ (row * scores)[:-1]
    left = jnp.maximum(data.YY[0, 0] - kept @ scores[:-1] ** 2 - pull**2 / size, 0)
    fit = data.count * jnp.log(left * reciprocal(data.count) + data.floor)
    return fit + kept @ found.occam[:-1] + jnp.log(size)


def long_filter(M: Array, order: Array, series: Array, steps: Array) -> LongFilter:
    """c of that ``order``, from the ``lag_moments`` of so many independent series and steps."""
    features, shapes, bands = _features(len(M) - 1, order, M.dtype)
    data = on_features(M, features, jnp.zeros_like(M[0, 1:]), series * steps)
    found = regress(data, unit_shapes(shapes, data))[0]
    mean = average(data, found, 1, walk_price(series)).mean[:, 0]
    weights = on_values((features @ mean).at[-1].add(1))
    kept = (bands[:, None] < np.arange(bands[-1] + 1)[None, :]).astype(M.dtype)
    nested = on_values((features @ (found.spread @ (kept * found.scores))).at[-1].add(1))
    return LongFilter(weights, _costs(data, found, bands), nested, found.occam.sum())


def block_costs(rows: Array, say: Array, filters: Array, blocks: Array) -> Array:
    """For each of the ``filters`` (d, m), the errors' mean log variance in ``blocks`` (b, T).

    Each block is 1 at its own times, and each of the ``rows`` (n, T) has the same say.
    """
    rows = evened(rows, say, blocks.sum(axis=0))[0]
    squares = jnp.sum((rows[:, None] - filtered(rows, filters)) ** 2, axis=0) @ blocks.T
    floor = cutoff(rows.dtype) * squares.max() + rounding_variance(rows.dtype)
    return jnp.log(squares + floor).mean(axis=1)
