"""What the paper's sweeps run on: the data itself, its Gram matrix, or that one's factor."""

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
from tvar_jax.core._data import BothWays, Data, Gram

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
    """S (n, T) for the sweeps, with the way from its rows back to the kept series."""

    matrix: AnyArray  # S where the data lies; or Sᵀ S, whose rows stand for the data's times
    lift: Callable[[np.ndarray], np.ndarray]  # from (n, k) to (kept series, k)
    persistence: float  # the correlation by which empty times were filled; NaN if there were none
    squared: bool = False  # whether the matrix is Sᵀ S

    def level(self, seen: np.ndarray) -> np.ndarray:
        """The mean (n, 1) over the times ``seen`` (T,)."""
        return product(self.matrix, (seen / seen.sum())[:, None])

    def padded(self) -> Padded:
        """The matrix for compiled code."""
        S = self.matrix
        if isinstance(S, jax.Array):
            return Padded(Gram(S) if self.squared else S, *S.shape)
        padded = pad(S, *_roomy(*S.shape))
        if len(S) < S.shape[1] and padded.size <= _CACHED_VALUES:
            return Padded(BothWays(*jax.device_put((padded, padded.T.copy()))), *S.shape)
        return Padded(jax.device_put(Gram(padded) if self.squared else padded), *S.shape)

    def lifted(self, parts: dict[Any, np.ndarray]) -> dict[Any, np.ndarray]:
        """The ``parts`` (n, k) on the kept series, in one pass."""
        together = self.lift(np.hstack(list(parts.values())))
        ends = np.cumsum([part.shape[1] for part in parts.values()])
        return dict(zip(parts, np.split(together, ends[:-1], axis=1), strict=True))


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


def _direct(intake: Intake, settings: Settings) -> Problem:
    source = intake.source
    N, T = intake.n_kept, len(source.empty)
    if not source.blocks.on_device:
        costs.require_direct_fits(N, T, settings)
    S, correlation = _without_empty_times(source.matrix(), intake)
    return Problem(S.astype(settings.dtype, copy=False), source.kept_rows, correlation)


def unsquared(problem: Problem, intake: Intake, settings: Settings, rank: int) -> Problem:
    """A squared ``problem`` on its factor, or on the data if that has lost a wanted mode."""
    with one_blas_thread(len(problem.matrix) <= FEW_TIMES):
        compressed = factor(problem.matrix)
    resolved = np.count_nonzero(compressed.scales > _WEAKEST_MODE * compressed.scales[0])
    if resolved < rank:
        N, T = intake.n_kept, len(problem.matrix)
        if not intake.streamed and costs.direct_bytes(N, T, settings) < device_memory():
            return _direct(intake, settings)
        warn(
            f"Only {resolved} of the {rank} modes reach {_WEAKEST_MODE:g} of the first, and "
            "compression keeps few digits of weaker ones, or none. Lower the rank, or if a large "
            "mean or a few large series dominate, use center=True or standardize=True.",
        )

    def lift(B: np.ndarray) -> np.ndarray:
        return problem.lift(compressed.coefficients(fetch(B).astype(np.float64)))

    C, correlation = _without_empty_times(compressed.C, intake)
    return Problem(C.astype(settings.dtype, copy=False), lift, correlation)


def pose(intake: Intake, settings: Settings) -> Problem:
    """Take the cheaper route that the data allows."""
    source, N, T = intake.source, intake.n_kept, len(intake.source.empty)
    # Float32 on an accelerator is asked for to avoid float64, which compression cannot do without.
    single = settings.dtype == np.float32 and jax.default_backend() != "cpu"
    single &= source.blocks.on_device
    if not intake.streamed and (single or not costs.compression_pays(N, T, settings)):
        return _direct(intake, settings)
    problem = Problem(source.gram(), source.products, np.nan, squared=True)
    if source.empty.any() or settings.dtype != np.float64:
        return unsquared(
            problem, intake, settings, intake.rank if isinstance(intake.rank, int) else 1
        )
    return problem
