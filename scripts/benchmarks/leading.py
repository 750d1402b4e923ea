"""The automatic fit of large data, which finds its modes in a few passes."""

import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np

import tvar_jax as tv

from . import inputs
from .measure import Case, Row, in_fresh_process, peak_gb, seconds, side_by_side

N, T = 20_000, 75_000
_AHEAD = 28


def _apart(found: tv.Fit, dense: tv.Fit, S: np.ndarray) -> tuple[float, float]:
    """In percent: the forecasts, of their departure from the mean; and the worst period."""
    ours, theirs = (fit.forecast(_AHEAD) - S.mean(axis=1, keepdims=True) for fit in (found, dense))
    mine, other = (np.sort(fit.oscillations().period) for fit in (found, dense))
    periods = np.abs(mine / other - 1).max() if len(mine) == len(other) else 1
    return 100 * np.linalg.norm(ours - theirs) / np.linalg.norm(theirs), 100 * periods


def _in_memory(name: str, limit: float) -> list[Row]:
    warnings.simplefilter("ignore")
    S = inputs.daymet() if name == "Daymet" else inputs.simulated(64_800, 1565)
    found = tv.fit(S, dynamics="auto")
    ours, gram = side_by_side(lambda: tv.fit(S, dynamics="auto"), lambda: S.T @ S, repeats=3)
    with mock.patch("tvar_jax._prepare.components.SHORT_SIDE", S.shape[1]):
        forecasts, periods = _apart(found, tv.fit(S, dynamics="auto"), S)
    return [
        Row(f"{name}: a later fit", ours, "s"),
        Row(f"{name}: over `S.T @ S`", ours / gram, "×", at_most=limit),
        Row(f"{name}: forecasts from those by the Gram matrix", forecasts, "%", at_most=1),
        Row(f"{name}: periods from those", periods, "%", at_most=1),
    ]


def leading() -> Iterator[Row]:
    """In memory, beside the Gram product that it does without."""
    yield from in_fresh_process(_in_memory, "SST size", 1.5)
    yield from in_fresh_process(_in_memory, "Daymet", 2.5)


def _plain_pass(path: Path) -> float:
    values = np.load(path, mmap_mode="r")
    return sum(values[first : first + 200].sum() for first in range(0, len(values), 200))


def _mapped(path: Path, time_axis: int) -> tuple[float, float]:
    """The peak memory of the first fit, and the time of a later one."""
    warnings.simplefilter("ignore")

    def fit() -> None:
        tv.fit(np.load(path, mmap_mode="r"), dynamics="auto", time_axis=time_axis)

    fit()
    return peak_gb(), seconds(fit)


def _chunked(path: Path) -> tuple[float, float]:
    """The peak memory of a fit through Dask, and how often it read each chunk of times."""
    import dask.array as da

    warnings.simplefilter("ignore")
    reads = []

    def read(block_info: dict) -> np.ndarray:
        reads.append(times := slice(*block_info[None]["array-location"][0]))
        return np.array(np.load(path, mmap_mode="r")[times])

    chunks = da.core.normalize_chunks((365, N), (T, N))
    data = da.map_blocks(read, chunks=chunks, meta=np.empty((0, 0), np.float32))
    tv.fit(data, dynamics="auto", time_axis=0)
    return peak_gb(), len(reads) / data.npartitions


def long() -> Iterator[Row]:
    """A record whose T × T matrix would take 45 GB, stored series by series and time by time."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "long.npy"
        for name, time_axis in (("by series", 1), ("by times", 0)):
            inputs.write_simulated(path, N, T, by_times=not time_axis)
            plain = min(seconds(lambda: _plain_pass(path)) for _ in range(3))
            peak, time = in_fresh_process(_mapped, path, time_axis)
            yield Row(f"{name}: a later fit", time, "s")
            yield Row(f"{name}: its time over that of summing the file", time / plain, "×", 8)
            yield Row(f"{name}: peak memory of a first fit", peak, "GB", at_most=1.5)
        peak, reads = in_fresh_process(_chunked, path)
        yield Row("Dask, in chunks of times: passes over the file", reads, "", at_most=8)
        yield Row("Dask, in chunks of times: peak memory", peak, "GB", at_most=1.5)


CASES = {
    "leading": Case('`dynamics="auto"` at 64,800 × 1565 and on Daymet', leading),
    "long": Case('`dynamics="auto"` on a float32 file of 20,000 × 75,000', long),
}
