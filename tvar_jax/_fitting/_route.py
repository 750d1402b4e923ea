"""The matrix that the solver sweeps: the data itself, or its exact compression."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tvar_jax._arrays import AnyArray, fetch
from tvar_jax._compress._blocks import FEW_TIMES
from tvar_jax._compress._factor import factor
from tvar_jax._fitting import _costs
from tvar_jax._fitting._intake import Intake
from tvar_jax._fitting._settings import Settings
from tvar_jax._memory import device_memory
from tvar_jax._prepare._empty_times import interpolate, persistence
from tvar_jax._threads import one_blas_thread
from tvar_jax.core._data import Data

# The Gram matrix squares the singular values, so a mode this much weaker than the first keeps only
# about six digits in it.
_WEAKEST_MODE = 1e-5


class Problem(NamedTuple):
    """S (n, T) for the solver, with the way from its rows back to the kept series."""

    S: Data
    # From (n, k) to (kept series, k), then if asked a column of each series' sum of squares.
    lift: Callable[[np.ndarray, bool], np.ndarray]
    persistence: float  # the correlation by which empty times were filled; NaN if there were none


def _without_empty_times(S: AnyArray, empty: np.ndarray) -> tuple[AnyArray, float]:
    if not empty.any():
        return S, np.nan
    correlation = persistence(S, empty)
    return interpolate(S, empty, S[:, ~empty].mean(axis=1), correlation), correlation


def _direct(intake: Intake, settings: Settings) -> Problem:
    source = intake.source
    N, T = int(intake.scaling.kept.sum()), len(source.empty)
    if not intake.on_device:
        _costs.require_direct_fits(N, T, settings)
    S, correlation = _without_empty_times(source.matrix(), source.empty)

    def lift(B: np.ndarray, squares: bool) -> np.ndarray:
        B = source.kept_rows(B)
        return np.hstack([B, source.products(np.zeros((T, 0)), True)]) if squares else B

    return Problem(jnp.asarray(S, settings.dtype), lift, correlation)


def _compressed(intake: Intake, settings: Settings) -> Problem | None:
    """None if the Gram matrix has lost a wanted mode, and the data can be swept instead."""
    source = intake.source
    gram = source.gram()
    with one_blas_thread(len(gram) <= FEW_TIMES):
        compressed = factor(gram)
    rank = intake.rank if isinstance(intake.rank, int) else 1
    resolved = np.count_nonzero(compressed.scales > _WEAKEST_MODE * compressed.scales[0])
    if resolved < rank:
        N, T = int(intake.scaling.kept.sum()), len(source.empty)
        if not intake.streamed and _costs.direct_bytes(N, T, settings) < device_memory():
            return None
        warnings.warn(
            f"Only {resolved} of the {rank} modes reach {_WEAKEST_MODE:g} of the first, and "
            "compression keeps few digits of weaker ones, or none. Lower the rank, or if a large "
            "mean or a few large series dominate, use center=True or standardize=True.",
            stacklevel=4,
        )
    if settings.dynamics is None and isinstance(intake.rank, int) and not source.empty.any():
        S, correlation = compressed.packed(settings.dtype), np.nan
    else:
        C, correlation = _without_empty_times(compressed.dense(), source.empty)
        S = jnp.asarray(C, settings.dtype)

    def lift(B: np.ndarray, squares: bool) -> np.ndarray:
        return source.products(compressed.coefficients(fetch(B).astype(np.float64)), squares)

    return Problem(S, lift, correlation)


def pose(intake: Intake, settings: Settings) -> Problem:
    """Take the cheaper route that the data allows."""
    N, T = int(intake.scaling.kept.sum()), len(intake.source.empty)
    # Float32 on an accelerator is asked for to avoid float64, which compression cannot do without.
    single = intake.on_device and settings.dtype == np.float32 and jax.default_backend() != "cpu"
    if intake.streamed or (not single and _costs.compression_pays(N, T, settings)):
        return _compressed(intake, settings) or _direct(intake, settings)
    return _direct(intake, settings)
