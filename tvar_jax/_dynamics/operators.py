"""A fit's operators and amplitudes through time. Nothing here grows with the number of series."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from tvar_jax._compute import pad
from tvar_jax._dynamics.lags import seen_steps
from tvar_jax._dynamics.transitions import (
    PROJECTED,
    WHOLE,
    Transition,
    companion,
    projected,
    sharpening,
)
from tvar_jax._support import one_blas_thread
from tvar_jax.core import Params
from tvar_jax.core._internal import Dynamics, has_level, slices

_CHUNK = 2**22  # entries of transition matrices held at a time


@dataclass(frozen=True, eq=False)
class Operators:
    """The dynamics as they act on the weights a of W in s = W a."""

    params: Params  # V is (d R, P): it reads amplitudes
    dynamics: Dynamics
    size: float  # the root mean square of ‖s_t‖, which is the unit of the next three
    amplitudes: np.ndarray  # (T, R)
    observed: np.ndarray  # (T,), bool
    outside: float  # the mean of ‖s_t − W a_t‖²
    ages: np.ndarray  # (T,), the times before each in its trial
    saved: Transition | None = None  # that of a fit of an earlier format

    @property
    def order(self) -> int:
        """d."""
        return len(self.params.V) // len(self.params.G)

    def during(self, span: slice) -> "Operators | None":
        """Those of one trial, or None if it is too short for a step."""
        if span.stop - span.start <= self.order:
            return None
        own = {name: getattr(self, name)[span] for name in ("amplitudes", "observed", "ages")}
        X = self.params.X[span.start : span.stop - self.order]
        return replace(self, params=self.params._replace(X=X), **own)

    def at(self, rows: np.ndarray | slice) -> np.ndarray:
        """B_t (n, R, P), or (n, R, P + 1) with a level, for those rows of X."""
        return np.tensordot(np.asarray(self.params.X[rows], float), slices(self.params), (1, 2))

    @functools.cached_property
    def transition(self) -> Transition:
        """How B_t moves the state on."""
        (W, _, V, _), level, Y = self.params, has_level(self.params), self.amplitudes
        V, (T, R) = np.asarray(V, float), Y.shape
        if self.saved or len(V) > max(WHOLE, R):
            return self.saved or projected(V, Y, level)
        if self.order > 1 or min(len(W), T) <= R:
            return companion(V, R)
        seen = (seen_steps(self.observed, 1) & (self.ages > 0))[1:, None]
        B = self.at(slice(None))
        A = B[:, :, :R] @ V.T
        errors = Y[1:] - np.vecdot(A, Y[:-1, None]) - B[:, :, R:].sum(axis=2) / self.size
        before = Y[:-1] - level * Y.mean(axis=0)
        noise = self.outside * T / ((len(W) - R) * (T - R))
        return companion(V, R)._replace(sharpen=sharpening(before * seen, errors * seen, A, noise))

    @one_blas_thread()
    def eigenvalues(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Those (n, q) of the state's transition at those steps, largest modulus first.

        Of a conjugate pair, the one with the positive imaginary part comes first.
        """
        rows, side = np.arange(len(self.params.X))[rows], len(self.transition.shift)
        X = np.asarray(self.params.X, float)[rows]
        # An operator that holds still to rounding is solved once.
        grid = np.round(X / (1e-13 * np.abs(X).max() or 1))
        fresh = np.append(True, np.any(grid[1:] != grid[:-1], axis=1))
        chunks = np.array_split(rows[fresh], min(fresh.sum(), 1 + fresh.sum() * side**2 // _CHUNK))
        values = np.concatenate([self.transition.eigenvalues(self.at(chunk)) for chunk in chunks])
        values = np.take_along_axis(values, np.lexsort((-values.imag, -np.abs(values))), axis=1)
        lags, least = len(self.params.V), len(self.params.G) if self.saved else PROJECTED
        width = lags if lags <= WHOLE else max(side, least)
        return pad(values, len(values), width)[np.cumsum(fresh) - 1]
