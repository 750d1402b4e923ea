"""Hundreds of fits in one process: on a growing window, and of unrelated shapes."""

import time
import warnings
from collections.abc import Iterator

import numpy as np
import psutil

import tvar_jax as tv

from . import inputs
from .measure import Case, Row, in_fresh_process, peak_gb

_FIRST, _REFITS = 400, 200


def _refit(dynamics: str, growing: bool) -> tuple[float, float]:
    """The seconds and the peak memory of all the refits, the first one included."""
    warnings.simplefilter("ignore")
    S, start = inputs.taxi(), time.perf_counter()
    for i in range(_REFITS):
        fit = tv.fit(S[:, : _FIRST + (i if growing else _REFITS // 2)], 5, dynamics=dynamics)
        if dynamics != "free":
            fit.forecast_interval(7)
    return time.perf_counter() - start, peak_gb()


def refits() -> Iterator[Row]:
    """The paper's model has no forecast, so only the penalised fits give an interval each."""
    for dynamics in ("free", "smooth"):
        (time, memory), (same, least) = (
            in_fresh_process(_refit, dynamics, g) for g in (True, False)
        )
        yield Row(f"{dynamics}: all at the middle length", same, "s")
        yield Row(f"{dynamics}: growing over that", time / same, "×", at_most=1.5)
        yield Row(f"{dynamics}: more memory", max(memory - least, 0), "GB", at_most=0.2)


def shapes() -> Iterator[Row]:
    """Every fifth fit is penalised."""
    warnings.simplefilter("ignore")
    random, process = np.random.default_rng(0), psutil.Process()
    for count in range(1, 301):
        N, T, rank = map(int, random.integers((10, 60, 2), (200, 1500, 6)))
        tv.fit(inputs.simulated(N, T), rank, dynamics="free" if count % 5 else "switching")
        if count % 100 == 0:
            yield Row(f"memory after {count}", process.memory_info().rss / 1e9, "GB")
            if hasattr(process, "memory_maps"):
                yield Row(f"mappings after {count}", len(process.memory_maps(grouped=False)), "")


CASES = {
    "refits": Case("the taxi pickups of 400 to 599 days, rank 5", refits),
    "shapes": Case("300 fits of 10 to 200 series and 60 to 1500 times, ranks 2 to 5", shapes),
}
