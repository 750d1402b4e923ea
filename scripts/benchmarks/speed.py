"""The whole of tv.fit at the paper's sizes, against the Gram product and against peers."""

import functools
import warnings
from collections.abc import Callable, Iterator

import jax
import numpy as np

import tvar_jax as tv

from . import inputs, numpy_versions
from .measure import Case, Row, peak_gb, seconds, side_by_side

_RANKS = (4, 6, 13)


def _pydmd_seconds(S: np.ndarray, rank: int) -> float:
    from pydmd import DMD

    with warnings.catch_warnings(action="ignore"):  # It warns of the data's condition number.
        return seconds(lambda: DMD(svd_rank=rank).fit(S))


def _first_call(S: np.ndarray, rank: int) -> tuple[Callable[[], tv.Fit], float]:
    fit = functools.partial(tv.fit, S, rank)
    jax.devices()
    return fit, seconds(fit)


def _times(cold: float, warm: float) -> Iterator[Row]:
    yield Row("`tv.fit`, compiled already", warm, "s")
    yield Row("first call", cold, "s")
    yield Row("first call less a later one", cold - warm, "s", at_most=1.5)


def against_gram(
    make: Callable[[], np.ndarray],
    rank: int,
    limit: float,
    repeats: int,
    spare: float | None = None,
) -> Iterator[Row]:
    """One of the three large cases. ``spare`` limits the memory beyond the input's."""
    S = make()
    fit, cold = _first_call(S, rank)
    warm, gram = side_by_side(fit, lambda: S.T @ S, repeats=repeats)
    yield from _times(cold, warm)
    yield Row("peak memory less the input", peak_gb() - S.nbytes / 1e9, "GB", at_most=spare)
    yield Row("`S.T @ S`", gram, "s")
    yield Row("`tv.fit` over `S.T @ S`", warm / gram, "×", at_most=limit)
    yield Row("PyDMD over `tv.fit`", _pydmd_seconds(S, rank) / warm, "×", at_least=5)


def fields(N: int, limit: float) -> Iterator[Row]:
    """Four kinds of field of 1565 times, each at three ranks."""
    warnings.simplefilter("ignore")  # The modes of a field without a mean are spikes.
    for make in (inputs.simulated, inputs.paired, inputs.white, inputs.falling):
        S = make(N, 1565)
        fits = [functools.partial(tv.fit, S, rank) for rank in _RANKS]
        # The first round of the first field compiles, and the median passes over it.
        gram, *times = side_by_side(functools.partial(np.matmul, S.T, S), *fits, repeats=3)
        for rank, time in zip(_RANKS, times, strict=True):
            name = f"{make.__name__}, rank {rank}: `tv.fit` over `S.T @ S`"
            yield Row(name, time / gram, "×", at_most=limit)


def ranks() -> Iterator[Row]:
    """The small case at high ranks."""
    S = inputs.taxi()
    for rank in (10, 20, 30):
        fit, numpy = (functools.partial(f, S, rank) for f in (tv.fit, numpy_versions.vectorised))
        fit()
        ours, theirs = side_by_side(fit, numpy, repeats=3)
        yield Row(f"rank {rank}: `tv.fit`", ours, "s")
        yield Row(f"rank {rank}: vectorised NumPy over `tv.fit`", theirs / ours, "×", at_least=1)


def taxi() -> Iterator[Row]:
    """The small case, against NumPy."""
    S = inputs.taxi()
    fit, cold = _first_call(S, 5)
    warm, vectorised = side_by_side(fit, lambda: numpy_versions.vectorised(S, 5), repeats=11)
    yield from _times(cold, warm)
    yield Row("peak memory less the input", peak_gb() - S.nbytes / 1e9, "GB")
    yield Row("vectorised NumPy", vectorised, "s")
    yield Row("`tv.fit` over vectorised NumPy", warm / vectorised, "×", at_most=0.4)
    literal = seconds(lambda: numpy_versions.literal(S, 5))
    yield Row("literal loop over `tv.fit`", literal / warm, "×", at_least=200)


def gaps() -> Iterator[Row]:
    """Daymet with and without gaps."""
    S = inputs.daymet()
    holed = inputs.hide(S, seed=0)
    whole, filled = tv.fit(S, 4), tv.fit(holed, 4)
    A, B = (fit.spatial_modes for fit in (whole, filled))
    cosines = np.abs(np.sum(A * B, axis=0)) / np.linalg.norm(A, axis=0) / np.linalg.norm(B, axis=0)
    errors = (filled.impute(holed) - S)[np.isnan(holed)]
    floor = np.mean((whole.fitted() - S[:, 1:]) ** 2)
    slow, fast = side_by_side(lambda: tv.fit(holed, 4), lambda: tv.fit(S, 4), repeats=3)
    yield Row("hidden", 100 * filled.missing_share, "%")
    yield Row("1 less the least cosine of a spatial mode", 1 - cosines.min(), "", at_most=0.005)
    yield Row("fill error over the rank-4 error", np.sqrt(np.mean(errors**2) / floor), "×", 1.1)
    yield Row("time over that of the complete data", slow / fast, "×", at_most=5)


CASES = {
    "sst": Case(
        "simulated, 64,800 × 1565, rank 6",
        lambda: against_gram(lambda: inputs.simulated(64_800, 1565), 6, 2, 3, spare=1),
    ),
    "fields": Case("four kinds, 64,800 × 1565", lambda: fields(64_800, 2)),
    "smaller": Case("the same at 20,000 × 1565", lambda: fields(20_000, 4)),
    "flow": Case(
        "simulated, 89,351 × 100, rank 7",
        lambda: against_gram(lambda: inputs.simulated(89_351, 100), 7, 3, 11),
    ),
    "daymet": Case("5380 × 3650, rank 4", lambda: against_gram(inputs.daymet, 4, 3, 3)),
    "taxi": Case("pickups, 69 × 3653, rank 5", taxi),
    "ranks": Case("the taxi pickups at high ranks", ranks),
    "gaps": Case("Daymet with scattered days and 45-day outages hidden, rank 4", gaps),
}
