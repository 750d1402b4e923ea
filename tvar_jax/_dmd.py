"""Exact dynamic mode decomposition (Tu et al. 2014): the baseline with one constant operator."""

from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tvar_jax._compute import leading_vectors
from tvar_jax._labels import Layout, unwrap
from tvar_jax._support import InputError

# The Gram matrix squares the condition number. Down to this ratio of singular values it still
# gives the eigenvalues about ten digits.
_SMALLEST_RATIO_FOR_GRAM = 1e-3


@dataclass(frozen=True, repr=False, eq=False)
class DMD:
    """The result of `dmd`: s_t ≈ Σ_k φ_k b_k λ_k^t, the mode that contributes most first.

    Attributes:
        eigenvalues: λ, complex, (rank,). Conjugate pairs are adjacent.
    """

    eigenvalues: np.ndarray
    _modes: np.ndarray
    _amplitudes: np.ndarray
    _layout: Layout

    @property
    def period(self) -> np.ndarray:
        """Each mode's period in the data's time unit, (rank,): infinite without oscillation."""
        with np.errstate(divide="ignore"):
            return 2 * np.pi * self._layout.step / np.abs(np.angle(self.eigenvalues))

    @property
    def growth(self) -> np.ndarray:
        """Each mode's growth rate, log |λ| per time unit, (rank,): negative where it decays."""
        with np.errstate(divide="ignore"):
            return np.log(np.abs(self.eigenvalues)) / self._layout.step

    @property
    def modes(self) -> Any:
        """φ, complex and of unit norm, in the input's spatial shape with a last axis of modes."""
        return self._layout.spatial(self._modes.copy())

    @property
    def dynamics(self) -> Any:
        """b λ^t, complex, times by modes."""
        return self._layout.temporal(self._evolution(), 0)

    def fitted(self) -> Any:
        """The reconstruction of every time from the first, in the input's layout."""
        evolution = self._evolution()
        # Only the real part is wanted, and a complex product would take twice the memory.
        modes = np.hstack([self._modes.real, -self._modes.imag])
        return self._layout.data(modes @ np.hstack([evolution.real, evolution.imag]).T, 0)

    def _evolution(self) -> np.ndarray:
        return self._amplitudes * np.vander(self.eigenvalues, self._layout.n_times, True).T

    def __repr__(self) -> str:
        periods = ", ".join(f"{period:.4g}" for period in self.period)
        return f"DMD(rank {len(self.eigenvalues)}; periods in {self._layout.time_unit}: {periods})"


def dmd(data: Any, rank: int, *, time_axis: int | str | None = None) -> DMD:
    """Exact dynamic mode decomposition: the eigenpairs of the best constant A in s_t ≈ A s_{t−1}.

    Args:
        data: an array, DataFrame or DataArray, as for `fit`. It is held in memory, in float64.
            Series that are missing at every time are left out and come back as NaN.
        rank: the number of modes. An oscillation takes two.
        time_axis: the axis of time, where it is not the usual one.

    Example:
        >>> import numpy as np, tvar_jax as tv
        >>> wave = np.sin(np.arange(20)[:, None] - 2 * np.pi * np.arange(100) / 12.5)
        >>> tv.dmd(wave, rank=2).period.round(6)
        array([12.5, 12.5])
    """
    values, layout = unwrap(data, time_axis)
    S, kept = _complete_series(np.asarray(values, np.float64), layout)
    largest = min(len(S), layout.n_times - 1)
    if isinstance(rank, bool) or not isinstance(rank, Integral) or not 1 <= rank <= largest:
        raise InputError(
            f"rank must be a whole number from 1 to min(series, times − 1) = {largest}, not "
            f"{rank!r}: the data has {len(S)} series and {layout.n_times} times."
        )
    with jax.enable_x64(True):
        sigma, V = _leading_singular_pairs(S[:, :-1], int(rank))
        eigenvalues, kept_modes, amplitudes = _decompose(S, V / sigma)

    powers = np.vander(np.minimum(np.abs(eigenvalues), 1), layout.n_times)
    contribution = np.abs(amplitudes) * np.linalg.norm(powers, axis=1)
    # Partners differ by rounding, so each takes the value of the one in the upper half-plane.
    upper = eigenvalues.real + 1j * np.abs(eigenvalues.imag)
    partner = np.abs(upper[:, None] - eigenvalues).argmin(axis=1)
    order = np.lexsort((-eigenvalues.imag, partner, -contribution[partner]))

    modes = np.full((layout.n_series, rank), np.nan, complex)
    modes[kept] = kept_modes[:, order]
    eigenvalues = eigenvalues[order]
    eigenvalues.flags.writeable = False
    return DMD(eigenvalues, modes, amplitudes[order], layout)


def _complete_series(values: np.ndarray, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """The matrix (series, times) without the series that are never observed, and their mask."""
    S = values.reshape(layout.n_series, layout.n_times)
    finite = np.isfinite(S)
    kept = finite.all(axis=1)
    if kept.all():
        return S, kept
    if (infinite := np.isinf(S)).any():
        place = layout.describe(*map(int, np.argwhere(infinite)[0]))
        raise InputError(f"The data is infinite at {place}. Replace it with a finite value.")
    if (gaps := ~finite & finite.any(axis=1, keepdims=True)).any():
        place = layout.describe(*map(int, np.argwhere(gaps)[0]))
        raise InputError(
            f"DMD needs complete series, but {gaps.sum()} values are missing, the first at "
            f"{place}. Fill them first: tv.fit(data, rank).impute(data)."
        )
    if not kept.any():
        raise InputError("Every value of the data is missing. Check how it was read.")
    return S[kept], kept


def _leading_singular_pairs(Z: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest singular values (rank,) of Z (N, T − 1), and right vectors (T − 1, rank)."""
    if Z.shape[0] > Z.shape[1]:
        squares, V = leading_vectors(Z.T, rank)
        if squares[-1] > _SMALLEST_RATIO_FOR_GRAM**2 * squares[0]:
            return np.sqrt(squares), V
    sigma, Vt = map(np.asarray, _svd(Z))
    available = int(np.sum(sigma > sigma[0] * max(Z.shape) * np.finfo(float).eps))
    if available < rank:
        remedy = f"Use rank={available} or less." if available else "It is zero throughout."
        raise InputError(f"The data has rank {available}, so no {rank} modes exist. {remedy}")
    return sigma[:rank], Vt[:rank].T


@jax.jit
def _svd(Z: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Singular values and right vectors, without the tall left ones."""
    triangle = jnp.linalg.qr(Z, mode="r") if Z.shape[0] > Z.shape[1] else Z
    _, sigma, Vt = jnp.linalg.svd(triangle, full_matrices=False)
    return sigma, Vt


@jax.jit
def _project(S: jax.Array, V_over_sigma: jax.Array) -> tuple[jax.Array, jax.Array]:
    """U and A U, both (N, R), from Z = U Σ Vᵀ and Y ≈ A Z."""
    # Padding the small factor selects Z or Y without a copy of the data.
    pad = partial(jnp.pad, V_over_sigma)
    return S @ pad(((0, 1), (0, 0))), S @ pad(((1, 0), (0, 0)))


def _decompose(S: np.ndarray, V_over_sigma: np.ndarray) -> tuple[np.ndarray, ...]:
    """Eigenvalues (R,), modes (N, R) and amplitudes (R,), on the host: a TPU has no `eig`."""
    U, AU = map(np.asarray, _project(S, V_over_sigma))
    eigenvalues, eigenvectors = (part.astype(complex) for part in np.linalg.eig(U.T @ AU))
    # For λ = 0 the exact mode A U w may vanish, and then U w is the eigenvector of A.
    exact = AU @ eigenvectors
    modes = np.where(np.linalg.norm(exact, axis=0) > 0, exact, U @ eigenvectors)
    peak = modes[np.abs(modes).argmax(axis=0), np.arange(len(eigenvalues))]
    modes = modes / peak / np.linalg.norm(modes / peak, axis=0)
    return eigenvalues, modes, np.linalg.lstsq(modes, S[:, 0].astype(complex))[0]
