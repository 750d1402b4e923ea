"""What a pass does with one block: prepare it, and take its products."""

import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tvar_jax._compute import AnyArray, fetch, quick
from tvar_jax._prepare.blocks import PIECE_VALUES, cuts_of
from tvar_jax._prepare.scaling import Scaling
from tvar_jax._prepare.surveys import as_floats
from tvar_jax.core._compile import compiled

_LINES = 192  # With fewer at once, their products run at the pace of memory.


class Excerpt(NamedTuple):
    """Some ``series`` at every time, and all series at some ``times``; or which those are."""

    series: np.ndarray  # (m,), then (m, T)
    times: np.ndarray  # (k,), then (n, k)


class Recipe(NamedTuple):
    """How to prepare one block. Its lines are its series or, ``by_times``, its snapshots."""

    scaling: Scaling
    missing: tuple[float, ...]
    empty: np.ndarray
    by_times: bool
    as_stored: bool  # whether to centre and scale the products, which saves a copy of the values

    def whole(self, block: AnyArray) -> AnyArray:
        """The prepared ``block`` (n, t). On a device, series that are not kept stay as zeros."""
        if isinstance(block, jax.Array):
            return quick(_on_device)(block, _small(self, float), missing=self.missing)
        block = self.scaling.apply(block, self.missing)
        return np.where(self.empty[None, :], 0, block) if self.empty.any() else block

    def terms(self, of_series: bool) -> tuple[np.ndarray, np.ndarray]:
        """The factors and offsets of the kept series, or of the times.

        The prepared data is diag(a) (B - u vᵀ) diag(b), with a and u those of the series, b and v
        those of the times, and B the ``values``.
        """
        kept = self.scaling.kept
        ones = np.ones(np.count_nonzero(kept) if of_series else len(self.empty))
        if not self.as_stored:
            return ones, 0 * ones
        return (
            (self.scaling.gain[kept], self.scaling.mean[kept])
            if of_series
            else (ones, ones * ~self.empty)
        )

    def values(self, block: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """B."""
        if not self.as_stored:
            return self.whole(block)
        block = as_floats(
            block if self.scaling.kept.all() else block[self.scaling.kept], self.missing
        )
        return (np.where(self.empty, 0, block) if self.empty.any() else block).astype(
            dtype, copy=False
        )


class Probe(NamedTuple):
    """Vectors Q across the lines, to be multiplied by each. The lines share the terms b and v."""

    rows: np.ndarray  # (k, side), Qᵀ diag(b)
    shift: np.ndarray  # (k,), those times v
    there: bool  # whether to give the products L Q
    back: bool  # and whether to carry them back across the lines


class Trip(NamedTuple):
    """What some blocks made of a probe."""

    there: list[AnyArray]  # (lines, k) for each
    back: Any  # (k, side), their transpose times diag(a) B
    level: Any  # (k,), and times diag(a) u
    excerpts: list[Excerpt]

    def joined(self, later: "Trip") -> "Trip":
        """With those of ``later`` blocks."""
        return Trip(*map(operator.add, self, later))


def gram(recipe: Recipe, block: AnyArray) -> AnyArray:
    """Lᵀ L for its lines L."""
    if isinstance(block, jax.Array):
        return quick(_gram_on_device)(block, _small(recipe, float), missing=recipe.missing)
    lines = recipe.whole(block).T if recipe.by_times else recipe.whole(block)
    # NumPy sees that the product is symmetric, and on the CPU is several times faster than XLA.
    return lines.T @ lines


def _small(recipe: Recipe, dtype: Any) -> tuple[np.ndarray, ...]:
    scaling = recipe.scaling
    return scaling.kept, scaling.mean.astype(dtype), scaling.gain.astype(dtype), recipe.empty


def _on_device(block: Array, small: tuple[Array, ...], missing: tuple[float, ...]) -> Array:
    kept, mean, gain, empty = small
    lines = (as_floats(block, missing).astype(mean.dtype) - mean[:, None]) * gain[:, None]
    return jnp.where(kept[:, None] & ~empty[None, :], lines, 0)


@compiled("missing")
def _gram_on_device(block: Array, small: tuple[Array, ...], missing: tuple[float, ...]) -> Array:
    lines = _on_device(block, small, missing)
    return lines.T @ lines


@compiled("missing", "back")
def _trip_on_device(
    block: Array, small: tuple[Array, ...], columns: Array, missing: tuple[float, ...], back: bool
) -> tuple[Array, Array]:
    lines = _on_device(block, small, missing)
    there = lines @ columns
    return there, there.T @ lines if back else jnp.zeros(())


@compiled()
def _picked(block: Array, series: Array, times: Array) -> tuple[Array, Array]:
    return block[series], block[:, times]


def _excerpt(wanted: Excerpt, recipe: Recipe, block: AnyArray) -> Excerpt:
    (series, times), scaling = wanted, recipe.scaling
    if isinstance(block, jax.Array):
        rows, columns = map(fetch, quick(_picked, once=True)(block, series, times))
    elif len(times) and times[-1] - times[0] == len(times) - 1:  # A slice is far quicker.
        rows, columns = block[series], np.array(block[:, times[0] : times[-1] + 1])
    else:
        rows, columns = block[series], block[:, times]
    return Excerpt(
        scaling.select(series).apply(rows, recipe.missing), scaling.apply(columns, recipe.missing)
    )


def trip(probe: Probe | None, wanted: Excerpt | None, recipe: Recipe, block: AnyArray) -> Trip:
    """The products of its lines with a ``probe``, and the excerpt that is ``wanted`` of it."""
    excerpts = [] if wanted is None else [_excerpt(wanted, recipe, block)]
    if probe is None:
        return Trip([], 0, 0, excerpts)
    rows, dtype = probe.rows, probe.rows.dtype
    if isinstance(block, jax.Array):
        given = block, _small(recipe, dtype), rows.T
        whole, images = quick(_trip_on_device)(*given, missing=recipe.missing, back=probe.back)
        return Trip([whole] * probe.there, fetch(images), 0 * probe.shift, excerpts)
    count, length = block.shape[::-1] if recipe.by_times else block.shape
    there, back, level, done = [], None, 0 * probe.shift, 0
    factors, offsets = recipe.terms(of_series=not recipe.by_times)
    # What is neither copied nor read twice gains nothing from the cache.
    once = not probe.back and recipe.scaling.is_identity and block.dtype == dtype
    for cut in cuts_of(count, count if once else max(PIECE_VALUES // length, _LINES)):
        if recipe.by_times:
            B = recipe._replace(empty=recipe.empty[cut]).values(block[:, cut], dtype).T
        else:
            B = recipe._replace(scaling=recipe.scaling.select(cut)).values(block[cut], dtype)
        own, done = slice(done, done + len(B)), done + len(B)
        products = weights = rows @ B.T
        if recipe.as_stored:
            products = (products - np.outer(probe.shift, offsets[own])) * factors[own]
            weights = (products * factors[own]).astype(dtype, copy=False)
            level += weights @ offsets[own]
        there.append(products)
        if probe.back:
            back = weights @ B if back is None else operator.iadd(back, weights @ B)
    # Each column of the products comes out contiguous, as later steps read them.
    joined = [(there[0] if len(there) == 1 else np.hstack(there)).T] if probe.there else []
    return Trip(joined, 0 if back is None else back, level, excerpts)
