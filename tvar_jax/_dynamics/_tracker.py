"""What a fit remembers of its data, and the questions that need it."""

from typing import Any, NamedTuple

import numpy as np

from tvar_jax._dynamics._changes import find_changes
from tvar_jax._dynamics._components import measure, noise_variance
from tvar_jax._dynamics._operators import reduced, slices
from tvar_jax._dynamics._regression import Steps, best_path, lagged
from tvar_jax.core._dynamics import Dynamics
from tvar_jax.core._params import Params


class Tracker(NamedTuple):
    """The data as the dynamics saw it. No size here depends on the number of series."""

    size: np.ndarray  # (), the root mean square of ‖s_t‖, which is the unit of the rest
    amplitudes: np.ndarray  # (T, R), Wᵀ s_t
    observed: np.ndarray  # (T,), bool
    noise: np.ndarray  # (T,), the variance of one series outside the span of W


def track(
    params: Params, S: Any, chosen: Dynamics, *, n_series: int, observed: np.ndarray | None
) -> Tracker:
    """Summarise the data S (n, T) to which `estimate` fitted `params`."""
    components = measure(S, params.W)
    size = np.sqrt(components.energy.mean() or 1.0)
    return Tracker(
        np.asarray(size),
        components.amplitudes / size,
        np.ones(S.shape[1], bool) if observed is None else np.asarray(observed, bool),
        noise_variance(components, n_series) / size**2,
    )


def _active(params: Params, amplitudes: np.ndarray, observed: Any) -> tuple[Steps, np.ndarray]:
    """The steps and the slices of G, without the modes that `estimate` left out as noise."""
    small, G = reduced(params), slices(params)
    k, p, time_rank = (1 + indices.max(initial=0) for indices in np.nonzero(G))
    Y, Z, seen = lagged(amplitudes, len(small.V) // len(G), observed)
    return Steps(Y[:, :k], Z @ np.asarray(small.V)[:, :p], seen), G[:k, :p, :time_rank]


def change_points(params: Params, tracker: Tracker) -> np.ndarray:
    """The position in the input of the first time that each new operator produced."""
    steps, _ = _active(params, tracker.amplitudes, tracker.observed)
    order = len(tracker.amplitudes) - len(steps.Y)
    return order + np.array(find_changes(steps, order, tracker.noise[order:]), int)


def transform(
    params: Params, tracker: Tracker, chosen: Dynamics, new: np.ndarray, observed: np.ndarray | None
) -> np.ndarray:
    """The temporal modes (k - d, Rt) of complete data (N, k), with W, G and V held fixed."""
    amplitudes = np.asarray(new, float).T @ np.asarray(params.W, float) / tracker.size
    X = best_path(*_active(params, amplitudes, observed), chosen)
    return np.pad(X, ((0, 0), (0, params.X.shape[1] - X.shape[1])))
