"""Which stretches are the same regime come back."""

import numpy as np

from tvar_jax._regimes.views import Views

_ALIKE = 2.5  # prices of a cut: a regime never comes back quite as it was


def kinds(views: Views, edges: np.ndarray, price: float, changes: np.ndarray) -> np.ndarray:
    """A number (n,) for each stretch between the `edges`, from 0 in the order of first occurrence.

    Stretches are pooled, the most alike first, while that costs little. Neighbours never are, if
    `changes` (n - 1,) says that something changed between them.
    """
    gaussians = views.motion, views.position
    moments, n = [view.moments(edges) for view in gaussians], len(edges) - 1
    kind, parted = np.arange(n), np.eye(n, dtype=bool) | np.diag(changes, 1) | np.diag(changes, -1)

    def losses(i: int) -> np.ndarray:
        loss = np.zeros(n)
        for view, M in zip(gaussians, moments, strict=True):
            loss += view.cost(M + M[i]) - view.cost(M) - view.cost(M[i])
        return np.where(parted[i], np.inf, loss)

    table = np.array([losses(i) for i in range(n)])
    while table.min() < _ALIKE * price:
        i, j = sorted(np.unravel_index(np.argmin(table), table.shape))
        kind[kind == j] = i
        for M in moments:
            M[i] += M[j]
        parted[i] = parted[:, i] = parted[i] | parted[j]
        parted[j] = parted[:, j] = True
        table[j] = table[:, j] = np.inf
        table[i] = table[:, i] = losses(int(i))
    return np.unique(kind, return_inverse=True)[1]
