"""Telling when the paper's temporal modes have turned into spikes.

x_t is in effect y_t divided by Vᵀ z_t, so it blows up wherever a state passes near zero.
"""

import numpy as np

from tvar_jax._result.state import State

# A mode counts as spikes when its three largest times take this much of the squared norm that its
# amplitude spreads over the other times, and it no longer follows that amplitude.
_EXCESS_SHARE = 0.2
_FOLLOWS = 0.7


def _top_share(B: np.ndarray) -> np.ndarray:
    squares = np.sort(B**2, axis=0)
    return squares[-3:].sum(axis=0) / np.maximum(squares.sum(axis=0), np.finfo(float).tiny)


def spike_share(X: np.ndarray, amplitudes: np.ndarray) -> float:
    """The share of the worst spiky mode of X (k, R) in its three largest times; 0 if none is."""
    X, amplitudes = np.asarray(X, float), np.asarray(amplitudes, float)
    share, expected = _top_share(X), _top_share(amplitudes)
    sizes = np.linalg.norm(amplitudes, axis=0)
    follows = np.abs(np.sum(X * amplitudes, axis=0)) >= _FOLLOWS * np.linalg.norm(X, axis=0) * sizes
    real = sizes > 1e-10 * sizes.max()
    spiky = real & ~follows & (share > expected + _EXCESS_SHARE * (1 - expected))
    return float(share[spiky].max(initial=0))


def fit_spike_share(state: State) -> float:
    """The same for a fit. Penalised dynamics have no such spikes."""
    X = state.params.X
    return 0.0 if state.dynamics else spike_share(X, state.record.amplitudes[-len(X) :])


def spike_warning(share: float) -> str:
    """What to tell the user about it."""
    return (
        f"The temporal modes are a few spikes: three times hold {share:.0%} of one mode's squared "
        "norm. The paper's model solves for them at each time by itself, and at those times the "
        "solution is nearly singular. The spatial modes are sound. Read their course in time from "
        "fit.amplitudes, or fit with dynamics='smooth'."
    )
