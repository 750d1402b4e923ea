"""The data that the benchmark fits, each series by times."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import tvar_jax as tv


def simulated_blocks(N: int, T: int, rows: int, by_times: bool = False) -> Iterator[np.ndarray]:
    """A field like the paper's: a mean, 12 weakening waves, and noise.

    It comes in blocks of ``rows`` series or, ``by_times``, of that many snapshots.
    """
    rng, waves = np.random.default_rng(0), np.arange(1, 13)[:, None]
    courses = np.sin(0.06 * waves * np.arange(T) + rng.uniform(0, 6, waves.shape)) * 3 / waves

    def series(n: int) -> tuple[np.ndarray, np.ndarray]:
        return rng.uniform(5, 25, (n, 1)), rng.standard_normal((n, len(waves)))

    means, modes = series(N * by_times)
    for first in range(0, T if by_times else N, rows):
        if by_times:
            field = means.T + courses.T[first : first + rows] @ modes.T
        else:
            means, modes = series(min(rows, N - first))
            field = means + modes @ courses
        yield field + 0.3 * rng.standard_normal(field.shape, np.float32)


def write_simulated(path: Path, N: int, T: int, by_times: bool = False) -> None:
    """That field as a float32 file of (N, T) or, ``by_times``, of (T, N)."""
    shape = (T, N) if by_times else (N, T)
    with path.open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        for block in simulated_blocks(N, T, 3_000_000 // shape[1], by_times):
            block.astype("<f4").tofile(file)


def simulated(N: int, T: int) -> np.ndarray:
    """That field whole, built with little more memory than its own."""
    S, rows = np.empty((N, T)), max(2**20 // T, 1)
    for first, block in zip(range(0, N, rows), simulated_blocks(N, T, rows), strict=True):
        S[first : first + rows] = block
    return S


def paired(N: int, T: int) -> np.ndarray:
    """A mean, five harmonics that each come as two modes of nearly one size, and noise."""
    harmonics = np.arange(1, 6)[:, None]
    angles = 2 * np.pi * harmonics * np.arange(T) / 47.3
    waves = [3 * np.sin(angles) / harmonics, 2.4 * np.cos(angles) / harmonics]
    return _mixed(N, np.vstack([np.full(T, 8.0), *waves]), 0.3)


def white(N: int, T: int) -> np.ndarray:
    """Noise alone, whose singular values lie as close together as they can."""
    return np.random.default_rng(0).standard_normal((N, T))


def falling(N: int, T: int) -> np.ndarray:
    """200 random modes, the k-th as large as 1 / √k, and noise."""
    courses = np.random.default_rng(1).standard_normal((200, T))
    return _mixed(N, courses / np.sqrt(np.arange(1, 201))[:, None], 0.3)


def _mixed(N: int, courses: np.ndarray, noise: float) -> np.ndarray:
    S = white(N, courses.shape[1])
    S *= noise
    S += np.random.default_rng(2).standard_normal((N, len(courses))) @ courses
    return S


def taxi() -> np.ndarray:
    """Daily pickups, (69, 3653)."""
    return np.ascontiguousarray(tv.datasets.nyc_taxi("pickup").to_numpy(float).T)


def daymet() -> np.ndarray:
    """Daily maximum temperature over 2010-19, (5380, 3650)."""
    data = tv.datasets.daymet().transpose(..., "time")
    return np.ascontiguousarray(data.values[:, :3650], float)


def hide(S: np.ndarray, seed: int) -> np.ndarray:
    """S with 7% made NaN: half of that in scattered days, and half in outages of 45."""
    rng, (N, T) = np.random.default_rng(seed), S.shape
    hidden = rng.random(S.shape) < 0.036
    count = round(0.036 * S.size / 45)
    starts = rng.integers(0, T - 45, (count, 1))
    hidden[rng.integers(0, N, (count, 1)), starts + np.arange(45)] = True
    return np.where(hidden, np.nan, S)
