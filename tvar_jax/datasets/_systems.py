"""Simulated systems whose A_t is known."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tvar_jax._support import InputError

_STATE_SIZE = 4
_CONTRACTION = 0.95


@dataclass(frozen=True)
class System:
    """Data of order 1 and the operators that made it: A_t = basis @ operators[t] @ basis.T.

    As in a fit, `operators[t]` carries column t of the data to column t + 1.
    """

    data: np.ndarray  # (N, T)
    basis: np.ndarray  # (N, k), orthonormal
    operators: np.ndarray  # (T-1, k, k)
    change_points: tuple[int, ...] = ()  # the first column that each new operator produced

    def operator(self, t: int) -> np.ndarray:
        """The N × N matrix that carries column t to column t + 1."""
        return self.basis @ self.operators[t] @ self.basis.T

    def error(self, params: Any) -> np.ndarray:
        """‖Â_t − A_t‖₂ at each t, (T-1,), for the `Params` of a fit of order 1 to `data`.

        Both operators live in a few dimensions, so no N × N matrix is formed.
        """
        W, G, V, X = (np.asarray(getattr(params, name), float) for name in "WGVX")
        if (len(W), len(V), len(X)) != (len(self.basis), len(self.basis), len(self.operators)):
            raise InputError(
                f"These factors have {len(W)}, {len(V)} and {len(X)} rows in W, V and X, but the "
                f"system needs {len(self.basis)}, {len(self.basis)} and {len(self.operators)}. "
                "Fit the whole of its data with order=1."
            )
        fitted = np.einsum("acb,tc->tab", G.reshape(len(G), X.shape[1], -1), X)
        fitted = fitted[:, :, : V.shape[1]]  # A level is no part of A_t.
        left = np.linalg.qr(np.hstack([W, self.basis])).R
        right = np.linalg.qr(np.hstack([V, self.basis])).R
        k = self.basis.shape[1]
        difference = (
            left[:, :-k] @ fitted @ right[:, :-k].T
            - left[:, -k:] @ self.operators @ right[:, -k:].T
        )
        return np.linalg.norm(difference, ord=2, axis=(1, 2))


def regimes(
    seed: int = 0, *, n_series: int = 200, n_times: int = 1200, noise: float = 0.3
) -> System:
    """A 4-dimensional state x ← B x + unit noise, seen through an orthonormal basis with noise.

    B is 0.95 times one of three random orthogonal matrices. It switches at times 310, 640 and
    905 of 1200 (in proportion at other lengths), the last time back to the first matrix.

    >>> system = regimes(seed=1)
    >>> system.data.shape, system.change_points
    ((200, 1200), (310, 640, 905))
    """
    random = _generator(seed, n_series, n_times, noise)
    matrices = _contractions(random, 3)
    switches = tuple(round(time * n_times / 1200) for time in (310, 640, 905))
    regime = np.searchsorted(switches, np.arange(1, n_times), side="right")
    return _driven(random, matrices[regime % 3], n_series, noise, switches)


def drift(seed: int = 0, *, n_series: int = 200, n_times: int = 1200, noise: float = 0.3) -> System:
    """As `regimes`, but B blends two such matrices with weight ½ + ½ sin(3πt/T)."""
    random = _generator(seed, n_series, n_times, noise)
    first, second = _contractions(random, 2)
    weight = 0.5 + 0.5 * np.sin(3 * np.pi * np.arange(1, n_times) / n_times)[:, None, None]
    return _driven(random, weight * first + (1 - weight) * second, n_series, noise)


def constant(
    seed: int = 0, *, n_series: int = 200, n_times: int = 1200, noise: float = 0.3
) -> System:
    """As `regimes`, but with one B throughout: any change found in it is a false alarm."""
    random = _generator(seed, n_series, n_times, noise)
    return _driven(random, _contractions(random, 1).repeat(n_times - 1, axis=0), n_series, noise)


def tvart_switching(
    seed: int = 0, *, n_series: int = 1000, n_times: int = 201, noise: float = 0.5
) -> System:
    """The switching system of Harris, Aravkin, Rao and Brunton (2021).

    A state of norm √N turns by 0.1π a step in one plane and, from halfway, by 0.37π in another.
    Each plane is spanned by an N × 2 matrix of uniform numbers. The norm is restored at the switch.
    """
    random = _generator(seed, n_series, n_times, noise)
    planes = [_plane(random, n_series) for _ in range(2)]
    basis = np.linalg.qr(np.hstack(planes))[0]
    first, second = (basis.T @ plane for plane in planes)
    switch = n_times // 2
    operators = np.where(
        (np.arange(1, n_times) < switch)[:, None, None],
        first @ _rotation(0.1 * np.pi) @ first.T,
        second @ _rotation(0.37 * np.pi) @ second.T,
    )
    states = _orbit(operators, first @ random.standard_normal(2))
    return System(_observe(random, basis, states, noise), basis, operators, (switch,))


def tvart_smooth(
    seed: int = 0, *, n_series: int = 1000, n_times: int = 161, noise: float = 0.2
) -> System:
    """The smooth system of Harris, Aravkin, Rao and Brunton (2021).

    A state of norm √N turns in one plane, by an angle that is a Gaussian process with kernel
    exp(−Δt²/900) + 0.001·I.
    """
    random = _generator(seed, n_series, n_times, noise)
    basis = _plane(random, n_series)
    # White noise smoothed by exp(−2Δt²/900) has that kernel, and needs no T × T matrix.
    window = np.exp(-2 * np.arange(-120, 121) ** 2 / 900)
    white = random.standard_normal(n_times + len(window) - 2)
    angle = np.convolve(white, window / np.linalg.norm(window), mode="valid")
    operators = _rotation(angle + np.sqrt(0.001) * random.standard_normal(n_times - 1))
    states = _orbit(operators, random.standard_normal(2))
    return System(_observe(random, basis, states, noise), basis, operators)


def _generator(seed: int, n_series: int, n_times: int, noise: float) -> np.random.Generator:
    if n_series < _STATE_SIZE or n_times < 8 or not 0 <= noise < np.inf:
        raise InputError(
            f"Cannot simulate n_series={n_series}, n_times={n_times}, noise={noise}. Ask for at "
            f"least {_STATE_SIZE} series and 8 times, and a noise level of 0 or more."
        )
    return np.random.default_rng(seed)


def _contractions(random: np.random.Generator, count: int) -> np.ndarray:
    Q, R = np.linalg.qr(random.standard_normal((count, _STATE_SIZE, _STATE_SIZE)))
    # Without the signs, QR's orthogonal matrices are not uniformly distributed.
    return _CONTRACTION * Q * np.sign(np.diagonal(R, axis1=1, axis2=2))[:, None, :]


def _plane(random: np.random.Generator, n_series: int) -> np.ndarray:
    return np.linalg.svd(random.uniform(size=(n_series, 2)), full_matrices=False)[0]


def _rotation(angle: Any) -> np.ndarray:
    cos, sin = np.cos(angle), np.sin(angle)
    return np.stack([np.stack([cos, -sin], -1), np.stack([sin, cos], -1)], -2)


def _driven(
    random: np.random.Generator,
    operators: np.ndarray,
    n_series: int,
    noise: float,
    change_points: tuple[int, ...] = (),
) -> System:
    basis = np.linalg.qr(random.standard_normal((n_series, _STATE_SIZE)))[0]
    states = random.standard_normal((len(operators) + 1, _STATE_SIZE))
    states[0] /= np.sqrt(1 - _CONTRACTION**2)
    for t, operator in enumerate(operators):
        states[t + 1] += operator @ states[t]
    data = basis @ states.T + noise * random.standard_normal((n_series, len(states)))
    return System(data, basis, operators, change_points)


def _orbit(operators: np.ndarray, start: np.ndarray) -> np.ndarray:
    states = [start / np.linalg.norm(start)]
    for operator in operators:
        state = operator @ states[-1]
        states.append(state / np.linalg.norm(state))
    return np.array(states)


def _observe(
    random: np.random.Generator, basis: np.ndarray, states: np.ndarray, noise: float
) -> np.ndarray:
    signal = np.sqrt(len(basis)) * basis @ states.T
    return signal + noise * random.standard_normal(signal.shape)
