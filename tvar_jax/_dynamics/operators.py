"""A fit's operators and amplitudes through time. Nothing here grows with the number of series."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from tvar_jax._compute import pad
from tvar_jax._dynamics.transitions import (
    PROJECTED,
    WHOLE,
    Transition,
    companion,
    projected,
)
from tvar_jax._support import one_blas_thread
from tvar_jax.core import Params
from tvar_jax.core._dynamics import Dynamics
from tvar_jax.core._params import has_level, slices

_CHUNK = 2**22  # entries of transition matrices held at a time


@dataclass(frozen=True, eq=False)
class Operators:
    """The dynamics as they act on the weights a of W in s = W a."""

    params: Params  # V is (d R, P): it reads amplitudes
    dynamics: Dynamics
    size: float  # the root mean square of ‖s_t‖, which is the unit of the amplitudes
    amplitudes: np.ndarray  # (T, R)
    observed: np.ndarray  # (T,), bool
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
        V, Y = np.asarray(self.params.V, float), self.amplitudes
        if self.saved or len(V) <= max(WHOLE, Y.shape[1]):
            return self.saved or companion(V, Y.shape[1])
        return projected(V, Y, has_level(self.params))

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
