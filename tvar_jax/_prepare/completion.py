"""Running the core's low-rank completion until it settles, on the host or on devices."""

import operator

import numpy as np

from tvar_jax._compute import AnyArray, fetch, on_host, quick, standard, where_it_lies
from tvar_jax.core._completion import Completion, begin, complete, improve, usual
from tvar_jax.core._linalg import epsilon

_MAX_ROUNDS = 200
_SETTLED = 1e-6  # the relative change in the noise variance at which the rounds stop


def _padded(S: AnyArray) -> AnyArray:
    """S, on the host with empty times up to a standard length, which change no result."""
    if not on_host(S):
        return S
    n, T = S.shape
    more = standard(T, 16, least_step=256 if n <= 512 else 1) - T
    return np.pad(np.asarray(S), ((0, 0), (0, more)), constant_values=np.nan)


def learn(S: AnyArray, weight: np.ndarray, rank: int) -> Completion:
    """Model the prepared S (n, T), whose gaps are NaN and whose rows carry ``weight`` (n,)."""
    data, state = quick(begin)(_padded(S), weight, rank=rank)
    emphasis, counts, squares = map(fetch, data[2:])
    if not float(emphasis.sum()):
        return Completion(np.zeros((len(S), rank)), np.zeros(rank), np.eye(rank), np.ones(()))
    floor = 64 * epsilon(S.dtype) * float(emphasis @ squares / (emphasis @ counts))
    for _ in range(_MAX_ROUNDS):
        before, state = float(fetch(state[-1])), quick(improve)(data, state)
        if abs(float(fetch(state[-1])) - before) <= _SETTLED * before + floor:
            break
    series, times, _, noise = state
    mean, covariance = map(fetch, quick(usual, once=True)(data, times))
    means = np.asarray(series.means) if on_host(S) else series.means
    weighted = where_it_lies(operator.mul, means, (weight * (emphasis > 0))[:, None])
    return Completion(weighted, mean, covariance, np.asarray(fetch(noise) * weight.max() ** 2))


def fill(model: Completion, S: AnyArray) -> AnyArray:
    """Replace the NaN in S (n, k), each time from its own values alone."""
    filled = quick(complete)(model, _padded(S))
    return np.asarray(filled)[:, : S.shape[1]] if on_host(S) else filled
