"""An oscillation whose frequency glides, and so is not at one time what it is on average."""

import numpy as np
import scipy

from tvar_jax._dynamics.poles import Pole

_COHERENT = 0.8  # the share of the oscillation's power that the glide must carry
_CLEAR = 4  # standard errors
_MOST_BEND = 40.0  # radians of phase at the ends of the window


def followed(pole: Pole, rest: np.ndarray, seen: np.ndarray, time: int) -> Pole:
    """The oscillation as it is at `time`, if a steady glide describes it at the times `seen` (n,).

    `rest` (T, k) is the components less the other oscillations. Otherwise the pole is unchanged.
    """
    half, middle = (seen[-1] - seen[0]) / 2, (seen[-1] + seen[0]) / 2
    x, Y = (seen - middle) / half, rest[seen] - rest[seen].mean(axis=0)
    Y = Y @ np.linalg.qr(np.column_stack([pole.pattern.real, pole.pattern.imag]))[0]
    Y /= np.sqrt(np.mean(Y**2)) or 1

    def waves(theta: np.ndarray) -> np.ndarray:
        wave = np.exp(np.clip(theta[0], -20, 20) * x + 1j * (theta[1] * x + theta[2] * x**2))
        return np.column_stack([wave.real, wave.imag, np.ones(len(x))])

    def errors(theta: np.ndarray) -> np.ndarray:
        return (Y - (A := waves(theta)) @ np.linalg.lstsq(A, Y)[0]).ravel()

    fit = scipy.optimize.least_squares(errors, [0, *_best_glide(pole, seen, x)], max_nfev=30)
    spread = np.linalg.pinv(fit.jac.T @ fit.jac) * np.mean(fit.fun**2)
    own = pole._replace(amplitude=pole.amplitude[seen]).signal
    own -= own.mean(axis=0)
    basis = np.linalg.qr(waves(fit.x))[0]
    coherent = np.sum((basis.T @ own) ** 2) > _COHERENT * np.sum(own**2)
    frequency = (fit.x[1] + 2 * fit.x[2] * (time - middle) / half) / half
    if not (coherent and fit.x[2] ** 2 > _CLEAR**2 * spread[2, 2] and 0 < frequency < np.pi):
        return pole
    return pole._replace(exponent=complex(fit.x[0] / half, frequency))


def _best_glide(pole: Pole, seen: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The slope and the bend (2,), in `x` (n,), of the phase of the oscillation's own amplitude."""
    a = pole.amplitude[seen] * np.exp(-1j * pole.exponent.imag * seen)
    bend, slope, _ = np.polyfit(x, np.unwrap(np.angle(a)), 2, w=np.abs(a) + 1e-100)
    slope += pole.exponent.imag * (seen[-1] - seen[0]) / 2
    return np.array([slope, np.clip(bend, -_MOST_BEND, _MOST_BEND)])
