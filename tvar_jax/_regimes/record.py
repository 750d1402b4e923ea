"""A record's change points, and the stretches between them."""

import functools
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from tvar_jax._compute import leading_vectors, peak_signs
from tvar_jax._regimes import search
from tvar_jax._regimes.evidence import margins, together, what_changed
from tvar_jax._regimes.pooling import kinds
from tvar_jax._regimes.views import FLOOR, Views
from tvar_jax._support import InputError, one_blas_thread

_MOST_COMPONENTS, _TIMES_EACH = 8, 12
_PRICE = 4  # of a cut, in what cuts usually gain
_SLIGHT = 0.01  # of the best cut's gain, which is added to the price
_GLITCH, _USUAL = 5, 0.98  # how many times further from its neighbours than that share of times
_MANY = 3  # weak cuts in a row, which may stand together
_MOST_COUNTED = 500


class Stretches(NamedTuple):
    """n stretches. The first has no change before it, and so a strength of NaN and no `changed`."""

    edges: np.ndarray  # (n + 1,), from 0 to T
    kind: np.ndarray  # (n,), numbered from 0 as they first occur
    strength: np.ndarray  # (n,), what the cut gains over its price
    changed: list[str | None]


def _without_glitches(Y: np.ndarray) -> np.ndarray:
    """Y (T, k) with the median of its neighbours for each time that is far off and comes back."""
    medians = scipy.ndimage.median_filter(Y, (5, 1), mode="mirror")
    distances = np.linalg.norm(Y - medians, axis=1)
    steps = np.linalg.norm(np.diff(Y, axis=0), axis=1)
    usual = max(np.quantile(distances, _USUAL), np.median(steps))
    return np.where((distances > _GLITCH * usual)[:, None], medians, Y)


def _leading(Y: np.ndarray, seen: np.ndarray, size: float) -> np.ndarray:
    """The principal components of Y (T, R) that can be told from nothing, with a variance of 1."""
    Y = Y - Y[seen].mean(axis=0)
    most = min(_MOST_COMPONENTS, max(seen.sum() // _TIMES_EACH, 1))
    variances, directions = leading_vectors(Y[seen].T / np.sqrt(seen.sum()), most)
    kept = variances > FLOOR * size
    return Y @ (directions * peak_signs(directions))[:, kept] / np.sqrt(variances[kept].sum() or 1)


class Record:
    """Amplitudes Y (T, R) at the times `seen` (T,), of which the part `steady` is no change."""

    def __init__(self, Y: np.ndarray, seen: np.ndarray, steady: np.ndarray | float = 0.0) -> None:
        size = Y[seen].var(axis=0).sum() + 1e-14 * np.mean(Y**2)
        self.Y, self.seen, self.T = (
            _leading(_without_glitches(Y - steady), seen, size),
            seen,
            len(Y),
        )

    @functools.cached_property
    def _views(self) -> Views:
        return Views(self.Y if self.Y.size else np.zeros((self.T, 1)), self.seen)

    @functools.cached_property
    def _price(self) -> float:
        return _PRICE + _SLIGHT * max(search.best_gain(self._views, self.T), 0)

    @functools.cached_property
    def _edges(self) -> np.ndarray:
        """The best cuts, less those that a trend, a random walk or louder noise accounts for."""
        if not self.Y.size or self._views.counts[-1] < 2 * self._views.shortest:
            return np.array([0, self.T])
        proposed = search.at_price(self._views, self.T, self._price)
        edges = sure = self._established(list(proposed))
        for start, stop in pairwise(sure):
            weak = proposed[(start <= proposed) & (proposed <= stop)]
            if len(weak) >= _MANY + 2 and together(self.Y, self.seen, weak):
                edges = np.union1d(edges, weak)
        return search.sharpened(self._views, edges, 1) if len(edges) < len(proposed) else edges

    def _established(self, edges: list[int]) -> np.ndarray:
        """Drop the weakest cut, and test its neighbours on longer stretches, until all stand."""

        def margin(i: int) -> float:
            return max(margins(self.Y, self.seen, *edges[i : i + 3]))

        found = [margin(i) for i in range(len(edges) - 2)]
        while found and min(found) < 1:
            i = int(np.argmin(found))
            del edges[i + 1], found[i]
            for j in range(max(i - 1, 0), min(i + 1, len(found))):
                found[j] = margin(j)
        return np.array(edges)

    @one_blas_thread()
    def edges(self, count: int | None = None) -> np.ndarray:
        """The times from 0 to T between which the regimes lie: `count` inner ones, if given."""
        found = self._edges
        if count is None or count == len(found) - 2:
            return found.copy()
        edges = None
        if count <= min(_MOST_COUNTED, self.T // self._views.shortest):
            knots = search.grid(self.T, count)
            likely = np.union1d(found, search.at_price(self._views, self.T, self._price / 2))
            edges = search.by_count(self._views, np.union1d(knots, likely), count)
            edges = edges if edges is None else search.sharpened(self._views, edges, knots[1])
        if edges is None:
            raise InputError(
                f"count is {count}, but a regime needs {self._views.shortest} observed steps of "
                f"these {self.T} times, and at most {_MOST_COUNTED} changes can be asked for. "
                "Lower it."
            )
        return edges

    @one_blas_thread()
    def changed(self, edges: np.ndarray) -> list[str]:
        """What changed at each inner one of the `edges`."""
        Y = self.Y if self.Y.size else np.zeros((self.T, 1))
        return [what_changed(Y, self.seen, *edges[i : i + 3]) for i in range(len(edges) - 2)]

    def kinds(self, edges: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """The kind of each stretch. `changes` marks the inner `edges` that part unlike ones."""
        return kinds(self._views, edges, self._price, changes)

    @one_blas_thread()
    def stretches(self, count: int | None = None) -> Stretches:
        """The regimes between those edges."""
        edges = self.edges(count)
        if len(edges) == 2:
            return Stretches(edges, np.zeros(1, int), np.full(1, np.nan), [None])
        strength = np.append(np.nan, search.gains(self._views, edges) / self._price)
        kind = self.kinds(edges, np.ones(len(edges) - 2, bool))
        return Stretches(edges, kind, strength, [None, *self.changed(edges)])
