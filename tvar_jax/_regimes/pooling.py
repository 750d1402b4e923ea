"""Which stretches are the same regime come back."""

import jax
import numpy as np

from tvar_jax._regimes.search import BATCH, ChangeSearch
from tvar_jax.core._stretch_evidence import Stretch, stretch_of

_ALIKE = 0.3  # of what a change usually gains: a regime never comes back quite as it was


def _stacked(stretches: list[Stretch]) -> Stretch:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *stretches)


def kinds(search: ChangeSearch, edges: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """A number (n,) for each stretch between the ``edges``, from 0 in the order they first occur.

    Each stretch, the longest first, joins the kind with which it loses the least evidence, if that
    is little. Neighbours never join, if ``changes`` (n − 1,) says that something changed there.
    """

    def losses(one: Stretch, others: list[Stretch]) -> np.ndarray:
        joined = search.costs(_stacked([one, *others, *(one.plus(other) for other in others)]))
        return joined[1 + len(others) :] - joined[1 : 1 + len(others)] - joined[0]

    spans = map(np.arange, edges[:-1], edges[1:])
    stretches = [stretch_of(search.record, span, np.ones(len(span))) for span in spans]
    cuts = np.flatnonzero(changes)[: BATCH // 2]
    usual = np.median([losses(stretches[i], [stretches[i + 1]])[0] for i in cuts] or [0])
    kind, pools = np.full(len(stretches) + 1, -1), list[Stretch]()
    parted = np.r_[False, changes, False]
    for i in np.argsort(-np.diff(edges), kind="stable"):
        beside = kind[[i - 1, i + 1]][parted[[i, i + 1]]]
        # Only the commonest kinds are tried, so that the time stays linear.
        tried = [k for k in np.argsort([-pool.count for pool in pools]) if k not in beside]
        lost = losses(stretches[i], [pools[k] for k in tried[: BATCH // 2 - 1]])
        if lost.size and lost.min() <= _ALIKE * max(usual, 0):
            kind[i] = tried[lost.argmin()]
            pools[kind[i]] = pools[kind[i]].plus(stretches[i])
        else:
            kind[i] = len(pools)
            pools.append(stretches[i])
    first = np.unique(kind[:-1], return_index=True)[1]
    return np.argsort(np.argsort(first))[kind[:-1]]
