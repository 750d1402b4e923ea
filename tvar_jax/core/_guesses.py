"""First guesses at gaps, from which the search for their expected values and the fit start."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvar_jax.core._linalg import (
    AnyArray,
    cutoff,
    epsilon,
    library,
    reciprocal,
    root,
    rounding_variance,
    safe_whitening,
)
from tvar_jax.core._summary import Summary, principal

_COMPLETIONS = 16
_CYCLE_ROUNDS = 48
_LEAST_TIMES = 512


def observed_times(present: AnyArray, rank: int) -> AnyArray:
    """Which times (T,) have enough values ``present``: one for each mode, or most of the series."""
    return present >= library(present).minimum(rank, present.max() // 2 + 1)


def neighbours(seen: AnyArray) -> tuple[AnyArray, AnyArray]:
    """The last time that is ``seen`` (N, T) up to each, or −1; and the next, or T."""
    xp, T = library(seen), seen.shape[1]
    times = xp.arange(T, dtype=np.int32)[None]
    highest = np.maximum.accumulate if xp is np else lax.cummax
    before, after = xp.where(seen, times, -1), xp.where(seen, -times, -T)[:, ::-1]
    return highest(before, axis=1), -highest(after, axis=1)[:, ::-1]


def interpolated(S: Array, seen: Array) -> tuple[Array, Array]:
    """S (N, T), with a straight line across each gap and the nearest value beyond the ends.

    The second result is the variance of that, for a random walk whose steps have variance one.
    """
    T, (before, after) = S.shape[1], neighbours(seen)
    times = jnp.arange(T, dtype=jnp.int32)[None]
    before, after = jnp.where(before < 0, after, before), jnp.where(after < T, after, before)
    values = jnp.where(seen, S, 0)
    left, right = (jnp.take_along_axis(values, at.clip(0, T - 1), axis=1) for at in (before, after))
    behind, width = (times - before).astype(S.dtype), (after - before).astype(S.dtype)
    share = behind * reciprocal(width)
    return left + share * (right - left), jnp.abs(behind) * (1 - share)


def _step_variance(lines: Array, seen: Array) -> Array:
    """That (N, 1) of a random walk, from the ``lines`` (N, T) between the values ``seen``."""
    count = jnp.maximum(seen.sum(axis=1, keepdims=True) - 1, 1).astype(lines.dtype)
    return jnp.sum(jnp.diff(lines, axis=1) ** 2, axis=1, keepdims=True) / count


def guessed(S: Array, seen: Array, W: Array) -> Array:
    """Where a search for the gaps of S (N, T) starts: the modes' cycles, and lines beyond."""
    # Zeros that pad the times or the rows tell of nothing.
    S = jnp.where(seen, S, 0)
    begun = jnp.cumsum(jnp.any(S != 0, axis=0), dtype=jnp.int32) > 0
    real = seen & begun[None] & jnp.any(W != 0, axis=1)[:, None]
    modes = W @ _cycles(W.T @ interpolated(S, real)[0], real.any(axis=0))
    return jnp.where(seen, S, modes + interpolated(S - modes, seen & begun[None])[0])


def _pairs(A: Array) -> Array:
    return (A[:, :, None] * A[:, None, :]).reshape(len(A), -1)


def _inverses(A: Array) -> Array:
    """Of positive definite A (n, R, R), whose rounding must not make them indefinite."""
    factors = jax.vmap(safe_whitening)(A)[0]
    return factors.mT @ factors


def _by_components(S: Array, seen: Array, rank: int) -> tuple[Array, Array]:
    """The mean and variance (N, T) of S, given what is ``seen`` at the same time.

    The law is that of probabilistic principal components, fitted by EM. S is zero in its gaps.
    """
    mask, held = seen.astype(S.dtype), seen.any(axis=0).astype(S.dtype)
    count, shares = jnp.maximum(mask.sum(), 1), held * reciprocal(held.sum())
    identity, power = jnp.eye(rank, dtype=S.dtype), jnp.sum(S**2) / count
    floor = epsilon(S.dtype) ** 0.6 * power + rounding_variance(S.dtype)

    def scores(loadings: Array, noise: Array) -> tuple[Array, Array]:
        precision = (mask.T @ _pairs(loadings)).reshape(-1, rank, rank) / noise
        doubt = _inverses(precision + identity[None])
        return jnp.sum(doubt * (S.T @ loadings / noise)[:, None], axis=2), doubt.reshape(
            -1, rank**2
        )

    def improve(carry: tuple, _: None) -> tuple[tuple, None]:
        Z, doubt = scores(*carry[:2])
        second = _pairs(Z) + doubt
        gram = (mask @ second).reshape(-1, rank, rank) + cutoff(S.dtype) * identity[None]
        loadings = jnp.sum(_inverses(gram) * (S @ Z)[:, None], axis=2)
        fit, unsure = loadings @ Z.T, _pairs(loadings) @ doubt.T
        noise = jnp.sum(mask * ((S - fit) ** 2 + unsure)) / count + floor
        # Folding the scores' own spread into the loadings saves most of EM's rounds.
        spread = (shares @ second).reshape(rank, rank) + cutoff(S.dtype) * identity
        return (loadings @ jnp.linalg.cholesky(spread), noise, fit, unsure + noise), None

    W = principal(S, rank)
    start = W * root((W.T @ S) ** 2 @ shares)[None], power + floor, S, S
    fit, variance = lax.scan(improve, start, length=_COMPLETIONS)[0][2:]
    return fit, variance


def first_fill(S: Array, seen: Array, rank: int) -> Array:
    """S (N, T) with a guess in each gap, from which the first model is fitted.

    Lines suit short gaps and the other series suit long ones, so each counts by its precision.
    """
    S = jnp.where(seen, S, 0)
    (lines, reach), (across, variance) = interpolated(S, seen), _by_components(S, seen, rank)
    walked = reach * _step_variance(lines, seen)
    return jnp.where(seen, S, lines + walked / (walked + variance) * (across - lines))


def signs(like: Array, stream: int) -> Array:
    """Fixed ±1 (n, T) that pass for random, counted from the last time so as to suit padding."""
    n, T = like.shape
    row, time = jnp.arange(n, dtype=jnp.uint32), jnp.arange(T, dtype=jnp.uint32)[::-1]
    bits = (4 * row + np.uint32(stream))[:, None] * np.uint32(0x9E3779B1) + time[None]
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):  # MurmurHash3's last step
        bits = (bits ^ (bits >> shift)) * np.uint32(factor)
    return 1 - 2 * (bits >> 31).astype(like.dtype)


def _cycles(A: Array, held: Array) -> Array:
    """The few sinusoids (R, T) that stand out in A (R, T) at the times that are ``held`` (T,).

    The bar for a frequency falls from the highest peak to what chance gives. It is higher for quick
    ones, so that of two periods that the times cannot tell apart the slower wins.
    """
    T, mask, tiny = A.shape[1], held.astype(A.dtype)[None], rounding_variance(A.dtype)
    # Padding up to the next power of two leaves these frequencies as they are.
    size = 2 * max(1 << (T - 1).bit_length(), _LEAST_TIMES)
    lines = interpolated(A, mask > 0)[0] * lax.cummax(mask, axis=1)
    chance, tilt = jnp.log(mask.sum() + 2) + 1, np.linspace(1, 3, size // 2 + 1, dtype=A.dtype)

    def improve(carry: tuple[Array, Array], at: tuple) -> tuple[tuple, None]:
        ahead = carry[0] + at[1] * (carry[0] - carry[1])
        missed = mask * (A - ahead[:, :T])
        F = jnp.fft.rfft(ahead + jnp.pad(missed, ((0, 0), (0, size - T))))
        power = jnp.sum(F.real**2 + F.imag**2, axis=0)
        bar = tilt * (at[0] * power.max() + chance * jnp.sum(missed**2) + tiny)
        gain = 1 - bar / jnp.maximum(power, bar)
        return (jnp.fft.irfft(F * gain[None].astype(F.dtype), size), carry[0]), None

    count = np.arange(_CYCLE_ROUNDS)
    # The second is Nesterov's momentum.
    schedule = (0.5 * 0.8**count).astype(A.dtype), (count / (count + 3)).astype(A.dtype)
    start = jnp.pad(lines, ((0, 0), (0, size - T)))
    return lax.scan(improve, (start, start), schedule)[0][0][:, :T]


def bridged(summary: Summary) -> Summary:
    """The ``summary`` with a first draw at the times that hold no value, where no series helps.

    The rounds of fitting and drawing change little where most is missing. From straight lines they
    would find neither a cycle nor the size of the noise. So the draw is the modes' cycles, and a
    random walk that is tied to what those miss.
    """
    S, W, held = summary.rows, summary.W, summary.held
    A, R = W.T @ S, W.shape[1]
    cycles = _cycles(A, held)
    left = jnp.concatenate([A - cycles, S - W @ A])
    lines, reach = interpolated(left, held[None])
    step, variance = _step_variance(lines, held[None]), left**2 @ held.astype(S.dtype)
    variance = variance[:, None] / jnp.maximum(held.sum(), 1).astype(S.dtype)
    walks = jnp.cumsum(jnp.concatenate([signs(A, 2), signs(S, 3)])[:, ::-1], axis=1)[:, ::-1]
    # However long the gap, the walk strays no further than the data does.
    size = root(step * variance * reciprocal(variance + step * reach))
    drawn = lines + size * (walks - interpolated(walks, held[None])[0])
    rows = drawn[R:] + W @ (cycles + drawn[:R] - W.T @ drawn[R:])
    return summary._replace(rows=jnp.where((held | (summary.ages < 0))[None], S, rows))
