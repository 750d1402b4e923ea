"""The matrix that the solver sweeps: the data itself, or its exact compression."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from tvar_jax._compute import AnyArray, device_memory, fetch, pad, product, standard
from tvar_jax._fit import costs
from tvar_jax._fit.intake import Intake
from tvar_jax._fit.settings import Settings
from tvar_jax._prepare import FEW_TIMES, factor, interpolate, persistence
from tvar_jax._support import one_blas_thread, warn
from tvar_jax.core._internal import BothWays, Data

# The Gram matrix squares the singular values, so a mode this much weaker than the first keeps only
# about six digits in it.
_WEAKEST_MODE = 1e-5
_CACHED_VALUES = 2**20  # A matrix of this size fits the processor's cache twice over.


class Padded(NamedTuple):
    """A matrix on its devices. Zeros may follow its own rows and times, up to a standard shape."""

    S: Data
    rows: int
    times: int


class Problem(NamedTuple):
    """S (n, T) for the solver, with the way from its rows back to the kept series."""

    matrix: Callable[[], AnyArray]  # gives S, where the data lies
    padded: Callable[[], Padded]  # gives S for the paper's sweeps
    lift: Callable[[np.ndarray], np.ndarray]  # from (n, k) to (kept series, k)
    persistence: float  # the correlation by which empty times were filled; NaN if there were none

    def lifted(self, parts: dict[Any, np.ndarray]) -> dict[Any, np.ndarray]:
        """The ``parts`` (n, k) on the kept series, in one pass."""
        together = self.lift(np.hstack(list(parts.values())))
        ends = np.cumsum([part.shape[1] for part in parts.values()])
        return dict(zip(parts, np.split(together, ends[:-1], axis=1), strict=True))

    def level(self, seen: np.ndarray) -> np.ndarray:
        """The mean (n, 1) over the times ``seen`` (T,)."""
        return product(self.matrix(), (seen / seen.sum())[:, None])


def _without_empty_times(S: AnyArray, intake: Intake) -> tuple[AnyArray, float]:
    empty, ages = intake.source.empty, intake.trials.ages
    if not empty.any():
        return S, np.nan
    correlation = persistence(S, empty, ages)
    return interpolate(S, empty, S[:, ~empty].mean(axis=1), correlation, ages), correlation


def _roomy(n: int, T: int) -> tuple[int, int]:
    """A shape for an (n, T) matrix that adds little to its sweeps, and serves a growing window."""
    if n == T:  # Compressed data grows both ways at once.
        return (standard(T, 32, least_step=128 if T < 1024 else 64),) * 2
    return standard(n, 32, least_step=8), standard(T, 32, least_step=256 if n <= 512 else 1)


def _padded(S: AnyArray) -> Padded:
    if isinstance(S, jax.Array):
        return Padded(S, *S.shape)
    padded = pad(S, *_roomy(*S.shape))
    if len(S) < S.shape[1] and padded.size <= _CACHED_VALUES:
        return Padded(BothWays(*jax.device_put((padded, padded.T.copy()))), *S.shape)
    return Padded(jax.device_put(padded), *S.shape)


def _whole(S: AnyArray, settings: Settings, *rest: Any) -> Problem:
    S = S.astype(settings.dtype, copy=False)
    return Problem(lambda: S, lambda: _padded(S), *rest)


def _direct(intake: Intake, settings: Settings) -> Problem:
    source = intake.source
    N, T = intake.n_kept, len(source.empty)
    if not intake.on_device:
        costs.require_direct_fits(N, T, settings)
    S, correlation = _without_empty_times(source.matrix(), intake)
    return _whole(S, settings, source.kept_rows, correlation)


def _compressed(intake: Intake, settings: Settings) -> Problem | None:
    """None if the Gram matrix has lost a wanted mode, and the data can be swept instead."""
    source = intake.source
    gram = source.gram()
    with one_blas_thread(len(gram) <= FEW_TIMES):
        compressed = factor(gram)
    rank = intake.rank if isinstance(intake.rank, int) else 1
    resolved = np.count_nonzero(compressed.scales > _WEAKEST_MODE * compressed.scales[0])
    if resolved < rank:
        N, T = intake.n_kept, len(source.empty)
        if not intake.streamed and costs.direct_bytes(N, T, settings) < device_memory():
            return None
        warn(
            f"Only {resolved} of the {rank} modes reach {_WEAKEST_MODE:g} of the first, and "
            "compression keeps few digits of weaker ones, or none. Lower the rank, or if a large "
            "mean or a few large series dominate, use center=True or standardize=True.",
        )

    def lift(B: np.ndarray) -> np.ndarray:
        return source.products(compressed.coefficients(fetch(B).astype(np.float64)))

    def padded() -> Padded:
        T = len(source.empty)
        return Padded(compressed.packed(settings.dtype, _roomy(T, T)[0]), T, T)

    def matrix() -> AnyArray:
        return compressed.dense().astype(settings.dtype, copy=False)

    if source.empty.any():
        C, correlation = _without_empty_times(compressed.dense(), intake)
        return _whole(C, settings, lift, correlation)
    return Problem(matrix, padded, lift, np.nan)


def pose(intake: Intake, settings: Settings) -> Problem:
    """Take the cheaper route that the data allows."""
    N, T = intake.n_kept, len(intake.source.empty)
    # Float32 on an accelerator is asked for to avoid float64, which compression cannot do without.
    single = intake.on_device and settings.dtype == np.float32 and jax.default_backend() != "cpu"
    if intake.streamed or (not single and costs.compression_pays(N, T, settings)):
        return _compressed(intake, settings) or _direct(intake, settings)
    return _direct(intake, settings)
