"""The saved operator: its forecasts, their Gaussian bands, and its path in other data."""

from typing import NamedTuple

import jax
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import stdtrit

from tvar_jax._compute import pad, quick, standard
from tvar_jax._dynamics import Operators
from tvar_jax.core import Params, Switching
from tvar_jax.core._forecast import MEMORY, PENALTIES, Filter, trust, warm_up
from tvar_jax.core._params import has_level, scale_level, slices
from tvar_jax.core._regression import PathPenalty, Transitions, switching_path, with_ridge
from tvar_jax.core._tridiagonal import solve_path

_WARM_UP = 40 * MEMORY
_STILL = 1e9  # the penalty of a constant system, which alone is tied across trials
_LOOSE = 1e-6  # a coupling that only keeps a trial with no steps from being singular


class Tracker(NamedTuple):
    """The dynamics, with the data as they saw it. Levels and amplitudes are over its size."""

    operators: Operators
    noise: np.ndarray  # (T,), the variance of one series outside the span of W
    strict: int  # the lags that must have been observed for a step to count
    residual_variance: np.ndarray  # (n,), outside the span of W, in the solver's units

    @property
    def scaled(self) -> Params:
        """The params in float64, with W as the identity."""
        _, G, V, X = (np.asarray(factor, float) for factor in self.operators.params)
        return scale_level(Params(np.eye(len(G)), G, V, X), 1 / self.operators.size)

    @property
    def last(self) -> np.ndarray:
        """The last B_t (R, P), or (R, P + 1) with a level."""
        params = self.scaled
        return slices(params) @ params.X[-1]

    def closed(self, B: np.ndarray) -> np.ndarray:
        """What the predictions by B do to the state (q, q)."""
        shift, gain, read, _ = self.operators.transition
        return shift + gain @ B[:, : len(read)] @ read

    def rolled(self, B: np.ndarray, past: np.ndarray, steps: int) -> np.ndarray:
        """The amplitudes (R, steps) after ``past`` (R, d or more) by B, in the solver's units."""
        V, d, size = self.scaled.V, self.operators.order, self.operators.size
        P, path = V.shape[1], np.vstack([np.empty((steps, len(past))), past.T[::-1][:d] / size])
        level = B[:, P:].sum(axis=1)
        with np.errstate(over="ignore", invalid="ignore"):
            for at in range(steps, 0, -1):
                path[at - 1] = B[:, :P] @ (path[at : at + d].ravel() @ V) + level
            return size * path[:steps][::-1].T

    def _states(self, Y: np.ndarray) -> np.ndarray:
        """u_t (T − d, P or P + 1) for the amplitudes Y (T, R)."""
        params, (T, R), d = self.scaled, Y.shape, self.operators.order
        lags = enumerate(params.V.reshape(d, R, -1), 1)
        U = sum(Y[d - lag : T - lag] @ weights for lag, weights in lags)
        return np.pad(U, ((0, 0), (0, int(has_level(params)))), constant_values=1)

    def _steps(self, Y: np.ndarray, observed: np.ndarray) -> tuple[np.ndarray, ...]:
        """y_t and u_t, zero where a step was not seen, and which (T − d,) were."""
        d = self.operators.order
        seen = sliding_window_view(observed[d - self.strict :], self.strict + 1).min(axis=1)
        return Y[d:] * seen[:, None], self._states(Y) * seen[:, None], seen

    def path(self, amplitudes: np.ndarray, observed: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """The penalised X (T − d, Rt) of ``amplitudes`` (T, R), with G and V held fixed."""
        starts, own = np.flatnonzero(ages == 0)[1:], self.operators
        added = starts + np.arange(len(starts))  # an empty time between each two trials
        Y, U, _ = self._steps(
            *(np.insert(A, starts, 0, 0) for A in (amplitudes / own.size, observed))
        )
        H, b = Transitions(Y, U).for_path(slices(self.scaled))
        (count, rank), jumps = b.shape, isinstance(own.dynamics, Switching)
        coupling, joins = np.full(count - 1, float(own.dynamics.penalty)), added - own.order
        if jumps or own.dynamics.penalty < _STILL:
            coupling[joins[joins > 0] - 1] = min(own.dynamics.penalty, _LOOSE)
        # Rows and columns of zeros change no result, and let one program serve many sizes.
        n, k = standard(max(count, 512), 2), standard(max(rank, 4), 1)
        ridge = np.where(np.arange(n) < count, float(own.dynamics.ridge), 1)
        H, b, coupling = pad(H, n, k, k), pad(b, n, k), pad(coupling, n - 1)
        with jax.enable_x64(True), jax.set_mesh(None):
            if jumps:
                X = quick(switching_path)(H, b, PathPenalty(ridge, coupling), 1e-8)
            else:
                X = quick(solve_path)(with_ridge(H, ridge), coupling, b)[0]
        whole = np.pad(np.asarray(X)[:count, :rank], ((own.order, 0), (0, 0)), "edge")
        return np.delete(whole, added, axis=0)[own.order :]

    def _filter(self, start: int) -> tuple[Filter, np.ndarray]:
        """The core's filters after the times from ``start`` on, and their weights."""
        params, own = self.scaled, self.operators
        Y, U, seen = self._steps(own.amplitudes, own.observed)
        seen = seen & (np.arange(len(seen)) + own.order >= start)
        first = max(np.flatnonzero(seen).max(initial=0) - _WARM_UP, 0)
        count = len(seen) - first
        n = standard(count, 1, least_step=256)
        X = np.pad(params.X[first:], ((0, n - count), (0, 0)), "edge")
        Y, U, seen = (pad(part[first:], n, *part.shape[1:]).T for part in (Y, U, 1.0 * seen))
        with jax.enable_x64(True), jax.set_mesh(None):
            found = quick(warm_up)(params._replace(X=X), Y, U, seen, count)
            return jax.tree.map(np.asarray, (found, quick(trust)(found)))

    def half_widths(self, start: int, past: np.ndarray, steps: int, level: float) -> np.ndarray:
        """Those (n, steps) around the last operator's forecast, in a regime begun at ``start``.

        To first order an error is fresh noise, plus the earlier errors carried forward, plus δB u.
        The operator's error δB persists from step to step, and grows as B drifts.
        """
        own, B, (state, weights) = self.operators, self.last, self._filter(start)
        (R, P), (shift, gain, read, _), q = B.shape, own.transition, len(own.transition.shift)
        W, times = np.asarray(own.params.W, float), max(float(state.times), 1)
        spread = np.tensordot(weights, np.linalg.pinv(state.information, hermitian=True), 1)
        noise, drift = state.scatter / times, np.sum(weights / PENALTIES) * np.eye(P)
        carry = np.vstack([self.closed(B), B[:, : len(read)] @ read])
        enter, C, D, inside = np.vstack([gain, np.eye(R)]), 0 * shift, np.zeros((q, R, P)), []
        outside = self.noise[own.observed]
        fading = (1 - 1 / MEMORY) ** np.arange(len(outside))[::-1]
        lately = np.average(outside, weights=fading) / outside.mean() if outside.any() else 1.0
        with np.errstate(over="ignore", invalid="ignore"):
            future = np.nan_to_num(self.rolled(B, past, steps))
            for u in self._states(np.hstack([past[:, -own.order :], future]).T / own.size):
                spread, D = spread + drift, np.tensordot(carry, D, 1)
                cross, fresh = D @ u @ enter.T, (1 + u @ spread @ u) * enter @ noise @ enter.T
                C = carry @ C @ carry.T + cross + cross.T + fresh
                inside.append(own.size**2 * np.sum(W @ C[q:, q:] * W, axis=1))
                C, D = C[:q, :q], D[:q] + (gain @ noise)[:, :, None] * (spread @ u)
            variance = np.maximum(inside, 0) + lately * self.residual_variance
            return stdtrit(times, (1 + level) / 2) * np.sqrt(variance).T
