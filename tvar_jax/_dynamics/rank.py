"""How many principal components are more than noise."""

import numpy as np
from scipy.special import chdtri

from tvar_jax.core._inputs import delay_count

MAX_RANK = 12
_EXPLAINED = 0.99
_SIZEABLE = 0.1
_FALSE_ALARM = 1e-4


def _threshold(rows: int, columns: int) -> float:
    """Gavish and Donoho's optimal threshold on a squared singular value, for unit noise."""
    beta = min(rows, columns) / max(rows, columns)
    factor = 2 * (beta + 1) + 8 * beta / (beta + 1 + np.sqrt(beta**2 + 14 * beta + 1))
    return factor * max(rows, columns)


def _scores(products: np.ndarray) -> list[float]:
    """The squared sum of each column of `products` (T, k), over its own spread."""
    return list(products.sum(0) ** 2 / np.maximum(np.sum(products**2, axis=0), 1e-300))


def _serially_dependent(amplitudes: np.ndarray, index: int, order: int) -> bool:
    """Whether one component follows, or leads, any of those up to it: a portmanteau test.

    Each product is set against its own spread, so that a change of variance does not count.
    """
    own, others = amplitudes[:, index : index + 1], amplitudes[:, : index + 1]
    scores = []
    for lag in range(1, order + 1):
        products = np.hstack([own[lag:] * others[:-lag], others[lag:, :-1] * own[:-lag]])
        scores += _scores(products)
    return bool(np.sum(scores) > chdtri(len(scores), _FALSE_ALARM))


def _comes_and_goes(amplitude: np.ndarray) -> bool:
    """Whether the size of a component (T,) lasts from one time to the next, by its ranks."""
    ranks = np.argsort(np.argsort(np.abs(amplitude - np.median(amplitude)), stable=True))
    lasting = np.corrcoef(ranks[1:], ranks[:-1])[0, 1] if len(ranks) > 2 else 0
    return bool(len(ranks) * lasting * abs(lasting) > chdtri(1, _FALSE_ALARM))


def _follows(amplitude: np.ndarray, inputs: np.ndarray) -> bool:
    """Whether what its last value leaves of a component (T,) follows one of the `inputs` (T, Q)."""
    (T, Q), now, before = inputs.shape, amplitude[1:], amplitude[:-1]
    left = now - np.polyval(np.linalg.lstsq(np.vander(before, 2), now)[0], before)
    scores, inputs = [0.0], inputs[1:] - inputs.mean(axis=0)
    for lag in range(delay_count(Q, T)):
        products = left[lag:, None] * inputs[: T - 1 - lag]
        scores += _scores(products)
    return bool(max(scores) > chdtri(1, _FALSE_ALARM / len(scores)))


def _signal_rank(
    amplitudes: np.ndarray, total: float, order: int, n_series: int, inputs: np.ndarray | None
) -> int:
    """The number of components up to the last that is large or is predictable, and at least one.

    Size is judged against what is left beyond a component. Past half of all the components too
    little is left to judge by, and a component counts as large if it holds a good share of the
    variance and comes and goes.
    """
    T = len(amplitudes)
    squares = np.sum(amplitudes**2, axis=0)
    for rank in range(np.count_nonzero(squares), 1, -1):
        rows, columns = n_series - rank, T - rank
        rest = max(total - squares[:rank].sum(), 0)
        if 2 * rank > min(n_series, T):
            exact = min(rows, columns) > 0 and rest < 1e-10 * squares[rank - 1]
            sizeable = amplitudes[:, rank - 1].var() > _SIZEABLE * amplitudes.var(axis=0).sum()
            large = exact or (sizeable and _comes_and_goes(amplitudes[:, rank - 1]))
        else:
            large = squares[rank - 1] > _threshold(rows + 1, columns + 1) * rest / (rows * columns)
        if large or _serially_dependent(amplitudes, rank - 1, order):
            return rank
        if inputs is not None and _follows(amplitudes[:, rank - 1], inputs):
            return rank
    return 1


def _limit(n_series: int, T: int, order: int) -> int:
    # A constant operator needs d R times or more, and the core has R² features.
    steps = max(T - order, 0)
    return max(1, min(MAX_RANK, n_series, int(np.sqrt(steps)), steps // (2 * order)))


def examined(n_series: int, T: int, order: int) -> int:
    """How many components the choice of a rank needs."""
    return min(_limit(n_series, T, order) + 1, n_series, T)


def choose_rank(
    amplitudes: np.ndarray,
    energy: float,
    order: int,
    n_series: int,
    inputs: np.ndarray | None = None,
) -> int:
    """A rank for data with that ‖S‖², from the `amplitudes` (T, k) of the components `examined`.

    It is the number of components that stand out from the noise. Measured fields often have more
    of those than a model can use, and then it is the fewest that hold 99% of the variance.
    """
    limit = _limit(n_series, len(amplitudes), order)
    rank = _signal_rank(amplitudes, energy, order, n_series, inputs)
    if rank <= limit:
        return rank
    variance = energy / len(amplitudes) - np.sum(amplitudes.mean(axis=0) ** 2)
    explained = np.cumsum(amplitudes.var(axis=0))
    return min(limit, 1 + int(np.searchsorted(explained, _EXPLAINED * variance)))
