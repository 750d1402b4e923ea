"""How time and memory grow with ten times the series or the times."""

import functools
from collections.abc import Iterator

import jax

import tvar_jax as tv

from . import inputs
from .measure import Case, Row, in_fresh_process, peak_gb, seconds


def _cost(N: int, T: int, dynamics: str) -> tuple[float, float]:
    """Seconds once compiled, and the peak memory beyond that of the idle process."""
    fit = functools.partial(tv.fit, rank="auto" if dynamics == "auto" else 4, dynamics=dynamics)
    jax.devices()
    idle = peak_gb()
    S = inputs.simulated(N, T)
    fit(S)
    repeats = 1 if dynamics == "auto" else 2
    return min(seconds(lambda: fit(S)) for _ in range(repeats)), peak_gb() - idle


def growth(small: tuple[int, int], large: tuple[int, int]) -> Iterator[Row]:
    """Each model at both sizes."""
    for dynamics in ("free", "smooth", "auto"):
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


CASES = {
    "series": Case(
        "20,000 × 500 and ten times the series, rank 4",
        lambda: growth((20_000, 500), (200_000, 500)),
    ),
    "times": Case(
        "100 × 20,000 and ten times the times, rank 4",
        times,
    ),
}
