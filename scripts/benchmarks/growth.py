"""How time and memory grow with ten times the series, the times, or the file."""

import functools
import tempfile
from collections.abc import Iterator
from pathlib import Path

import jax

import tvar_jax as tv

from . import inputs
from .measure import Case, Row, in_fresh_process, peak_gb, seconds, side_by_side


def _cost(N: int, T: int, dynamics: str) -> tuple[float, float]:
    """Seconds once compiled, and the peak memory beyond that of the idle process."""
    fit = functools.partial(tv.fit, rank=4, dynamics=dynamics)
    jax.devices()
    idle = peak_gb()
    S = inputs.simulated(N, T)
    fit(S)
    return min(seconds(lambda: fit(S)) for _ in range(2)), peak_gb() - idle


def growth(small: tuple[int, int], large: tuple[int, int]) -> Iterator[Row]:
    """Both models at both sizes."""
    for dynamics in ("free", "smooth"):
        costs = [in_fresh_process(_cost, *shape, dynamics) for shape in (small, large)]
        for name, unit, (one, ten) in zip(
            ("time", "memory"), ("s", "GB"), zip(*costs, strict=True), strict=True
        ):
            yield Row(f"{dynamics}: {name} at 1 ×", one, unit)
            yield Row(f"{dynamics}: {name} at 10 × over 1 ×", ten / one, "×", at_most=13)


def times() -> Iterator[Row]:
    """Growth in T. The small case can lie in the processor's cache, so a middle one is added."""
    yield from growth((100, 20_000), (100, 200_000))
    half, whole = (in_fresh_process(_cost, 100, T, "free")[0] for T in (100_000, 200_000))
    yield Row("free: time at 10 × over 5 ×", whole / half, "×")


def reading() -> Iterator[Row]:
    """A dated table of 50 series."""
    import pandas as pd

    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / f"{T}.csv" for T in (10_000, 100_000)]
        for path in paths:
            times = pd.date_range("2000", periods=int(path.stem), freq="h", name="time")
            values = inputs.simulated(50, len(times)).T.round(2)
            pd.DataFrame(values, times).add_prefix("sensor ").to_csv(path)
        one, ten = side_by_side(*(functools.partial(tv.read, path) for path in paths), repeats=3)
    yield Row("10,000 rows", one, "s")
    yield Row("100,000 rows over 10,000", ten / one, "×")


CASES = {
    "series": Case(
        "20,000 × 500 and ten times the series, rank 4",
        lambda: growth((20_000, 500), (200_000, 500)),
    ),
    "times": Case(
        "100 × 20,000 and ten times the times, rank 4",
        times,
    ),
    "reading": Case("`tv.read` of a CSV file with 50 series", reading),
}
