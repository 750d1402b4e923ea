"""A ``core.Model`` that predicts one step much as a saved fit did, to track it and to fill gaps.

It was never estimated, so it has no likelihood, and is not shown to the user.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solve_triangular

from tvar_jax._compute import pad
from tvar_jax._result.released.forecaster import Bands, Forecaster
from tvar_jax._result.released.tracker import Tracker
from tvar_jax.core import Model
from tvar_jax.core._fitted import Amplitudes, Belief, Search, Units, Volatility, untried
from tvar_jax.core._inputs import no_inputs
from tvar_jax.core._noise import Noise
from tvar_jax.core._params import slices
from tvar_jax.core._volatility import RULES

_MOST_STATES, _FEWEST_FILTERS = 192, 4  # One step's prediction costs the square of the states.
_MOST_DIRECTIONS = 6
_SAMPLED_PASTS = 2048
_IDLE = 0.1  # of the mean squared step
_FLOOR = 1e-10  # of a variance, where snapshots have mean square one


def _on_values(weights: np.ndarray, d: int) -> np.ndarray:
    """From the weights (m, L) of past steps in the next step, to those (m, d) of past values."""
    return pad(np.diff(weights, prepend=-1, append=0), len(weights), d)


def _operators(
    tracker: Tracker, forecaster: Forecaster | None, d: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """K terms' weights (d, K, R, R) on the lags, their levels (K, R), and X (T − d, K).

    The first is the blend. The second leads from it to the last operator, so that its x_t is the
    operator's share. The others lead back to the operators of earlier times.
    """
    params, own = tracker.scaled, tracker.operators
    (T, R), P, moved = own.amplitudes.shape, params.V.shape[1], params.X - params.X[-1]
    turn = np.linalg.eigh(moved.T @ moved)[1][:, ::-1][:, :_MOST_DIRECTIONS]
    B = slices(params) @ np.column_stack([0 * params.X[-1], params.X[-1], turn])
    V = pad(params.V.reshape(own.order, R, P), d, R, P)
    weights, share = np.einsum("ljp,apk->lkaj", V, B[:, :P], optimize=True), 1.0
    if forecaster:
        blend = _on_values(np.tensordot(forecaster.mode_shares[0], forecaster.mode_weights, 1), d)
        weights[:, 0] = blend.T[:, :, None] * np.eye(R)
        weights[:, 1] -= weights[:, 0]
        share = float(forecaster.operator_share[0])
    X = np.column_stack([np.ones(len(moved)), np.full(len(moved), share), share * moved @ turn])
    return weights, B[:, P:].sum(axis=1).T, X[min(d, T - 1) - own.order :]


def _banked(weights: np.ndarray, Y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Filters (d, m) for all the modes, and the coefficients (m, K, R, R) that give the weights.

    The last filter is the last value. If the others cannot span the changes since each lag, they
    are the combinations that matter most on the pasts of the amplitudes Y (T, R).
    """
    d, R = len(weights), Y.shape[1]
    changes = np.eye(d, d - 1, -1) - np.eye(d, 1)
    pasts = sliding_window_view(np.pad(Y, ((max(d - len(Y), 0), 0), (0, 0)), "edge"), d, axis=0)
    pasts = pasts[np.random.default_rng(0).permutation(len(pasts))[: _SAMPLED_PASTS // R + 1]]
    pasts = (pasts[..., -2::-1] - pasts[..., -1:])[..., : d - 1]
    sizes = np.sqrt(np.sum(pasts**2, axis=(0, 2)) / max(pasts[:, 0].size, 1) + _FLOOR)
    Z = (pasts / sizes[:, None]).reshape(len(pasts) * R, d - 1)
    factor = np.linalg.cholesky(Z.T @ Z / len(Z) + 1e-6 * np.eye(d - 1)).T
    whitened = np.tensordot(factor, weights[1:], 1)
    effects = (whitened * sizes).reshape(d - 1, weights[0].size)
    count = max(_MOST_STATES // R, _FEWEST_FILTERS) - 1
    basis = np.linalg.svd(effects, full_matrices=False)[0][:, :count]
    bank = np.hstack([changes @ solve_triangular(factor, basis), np.eye(d, 1)])
    return bank, np.concatenate([np.tensordot(basis.T, whitened, 1), weights.sum(axis=0)[None]])


def _filtered(Y: np.ndarray, bank: np.ndarray) -> np.ndarray:
    """Each filter of each mode (T, m, R), on the times before t. The first stands for earlier."""
    led = np.pad(Y[:-1], ((len(bank), 0), (0, 0)), "edge")
    return np.transpose([[np.convolve(y, each, "valid") for each in bank.T] for y in led.T])


def _covariance(errors: np.ndarray) -> np.ndarray:
    """That of ``errors`` (k, R), with a little of its diagonal added, which keeps it definite."""
    C = errors.T @ errors / len(errors)
    return C + np.diag(np.diag(C) / len(errors) + _FLOOR)


def _remainder(forecaster: Forecaster | None, d: int) -> np.ndarray:
    """One filter (d,) for every series' remainder: the mean of the groups'."""
    if forecaster is None:
        return np.zeros(d)
    steps = np.einsum("gm,gml->gl", forecaster.rest_shares[:, 0], forecaster.rest_weights[:, :, 0])
    counts = np.bincount(forecaster.group, minlength=len(steps))
    return counts * (1 - forecaster.fading[:, 0]) @ _on_values(steps, d) / counts.sum()


def _noise(tracker: Tracker, bands: Bands | None, modes: np.ndarray) -> Noise:
    """The rest of a series errs by its residual, or by as much less as its bands show."""
    W, size = np.asarray(tracker.operators.params.W, float), tracker.operators.size
    own, inside = tracker.residual_variance / size**2, np.sum(W @ modes * W, axis=1)
    if bands:
        whole = np.pi / 2 * (bands.scale[:, 0] / size) ** 2
        own = np.minimum(own, np.maximum(whole - inside, whole / 4))
    outside = np.maximum(1 - np.sum(W**2, axis=1), 0.1)
    return Noise._make([modes, W, own / outside + 1e-6 * inside + _FLOOR])


def stand_in(tracker: Tracker, forecaster: Forecaster | None, bands: Bands | None, d: int) -> Model:
    """The model, of order d, that mixes the blend's first step with the operator."""
    own, (weights, levels, X) = tracker.operators, _operators(tracker, forecaster, d)
    W, Y, (n, R) = np.asarray(own.params.W, float), own.amplitudes, own.params.W.shape
    (bank, coefficients), (count, K) = _banked(weights, Y), X.shape
    G = np.concatenate([levels[..., None], np.moveaxis(coefficients, 0, 2).reshape(K, R, -1)], 2)

    level = np.full((count, 1), float(levels.any()))
    U = np.hstack([level, _filtered(Y, bank)[-count:].reshape(count, -1)])
    errors = Y[-count:] - sum(x[:, None] * (U @ each.T) for x, each in zip(X.T, G, strict=True))
    seen = (own.observed & np.roll(own.observed, 1) & (own.ages >= d))[-count:]
    seen = seen if seen.any() else ~seen
    modes, P = _covariance(errors[seen]), U.shape[1]
    pooled = np.einsum("lkaa,k->l", weights, X.mean(axis=0)) / R
    missed = (Y - _filtered(Y, pooled[:, None])[:, 0])[-count:]

    # Each state has the same say in a drift of the operator, and all of them that of one error.
    # One that exact data leaves idle counts as if it had met noise, or later noise would throw it.
    noisy = np.mean(np.diff(Y, axis=0) ** 2) * np.repeat(np.sum(bank**2, axis=0), R)
    squares = np.mean(U[seen] ** 2, axis=0)
    unforeseen = (squares > _FLOOR) / (P * (squares + _IDLE * np.append(0, noisy)) + _FLOOR)
    path = np.zeros((K - 1, K - 1))
    # The operator's share is learnt further, from a beta prior worth two observations.
    path[0, 0] = X[-1, 1] * (1 - X[-1, 1]) / 3
    belief = Belief(
        np.tile(path, (count, 1, 1)),
        np.zeros(count),
        pad(np.diag(unforeseen / seen.sum()), K * P, K * P),
        unforeseen,
    )
    # The file holds no series' range, so this is one that surely covers it.
    reach = np.abs(W) @ np.ptp(Y, axis=0) + 8 * np.sqrt(tracker.residual_variance) / own.size
    return Model(
        W=W,
        bank=bank,
        G=G,
        X=X,
        remainder=_remainder(forecaster, d),
        pooled=pooled,
        opening=_covariance(missed[seen]),
        noise=_noise(tracker, bands, modes),
        volatility=Volatility(np.ones(count), np.eye(RULES)[0], np.ones(RULES)),
        belief=belief,
        units=Units(None, np.ones(n), np.array(own.size), W @ Y.mean(axis=0), reach),
        search=Search(np.zeros(()), np.zeros(()), np.zeros(1), np.zeros(()), modes),
        amplitudes=Amplitudes(Y, own.ages.astype(float), own.observed.astype(float)),
        inputs=no_inputs(float),
        latest=untried(np.zeros((n, d)), G, np.array([1.0, 0.0])),
        log_likelihood=np.zeros(()),
        converged=np.array(True),
    )
