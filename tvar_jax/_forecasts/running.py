"""The core's answers for one model, in programs of standard shapes.

Values are prepared: less their means and times their weights, but not over the model's size.
"""

import functools
from typing import Any

import jax
import numpy as np
from jax import Array

from tvar_jax._compute import pad, quick
from tvar_jax._dynamics import Sizes, at_times, led, resized, roomy_times
from tvar_jax._regimes import regime_starts
from tvar_jax.core import Model, Switching
from tvar_jax.core import _internal as inner

_STEPS = 128  # the length of a standard forecast, and of a standard run of new times


def _variance(model: Model, last: Array, window: Array, shares: Array, *echoes: Array) -> Array:
    recent = inner.recent_noise(model, window, shares)
    return inner.variance(model, *inner.shock(model, last, recent), *echoes)


def _errors(model: Model, amplitudes: Array) -> Array:
    return inner.step_errors(model, amplitudes)[0]


def _run(function: Any, *arguments: Any, **static: Any) -> Any:
    with jax.enable_x64(True), jax.set_mesh(None):
        return jax.tree.map(np.asarray, quick(function)(*arguments, **static))


class Runner:
    """A model with n rows and order d. A window is (n, k), with k from d up to ``recalled``."""

    def __init__(self, model: Model) -> None:
        self._own, self._sizes = Sizes.of(model), Sizes.of(model).roomy()
        self.order, self._whole, self._size = self._own.lags, model, float(model.units.size)
        self.recalled = inner.recalled_times(self._own.rows, self.order)
        self._span = inner.recalled_times(self._own.rows, self._sizes.lags)
        self._echoes: dict[int, Any] = {}

    def _padded(self, rows: np.ndarray) -> Model:
        """The model with those ``rows`` of its paths, and nothing that would make a new program."""
        model = resized(at_times(self._whole, rows), self._sizes)
        model = model._replace(units=model.units._replace(mean=None))
        return jax.tree.map(lambda leaf: np.asarray(leaf, float), model)

    @functools.cached_property
    def _last(self) -> Model:
        return self._padded(np.array([-1]))

    def _lags(self, window: np.ndarray) -> np.ndarray:
        """The last d times, after others that have no effect."""
        lags = np.repeat(self._last.units.middle[:, None], self._sizes.lags, axis=1)
        lags[: len(window), -self.order :] = window[:, -self.order :] / self._size
        return lags

    def _gappy(self, values: np.ndarray, ages: np.ndarray, times: int) -> tuple[Any, ...]:
        shape = self._sizes.rows, times
        padded = (
            led(np.nan_to_num(values) / self._size, *shape),
            led(~np.isnan(values), *shape, fill=True),
        )
        return *padded, led(ages.astype(np.int32), times, fill=-1), np.int32(self.order)

    def _steps(self, steps: int) -> int:
        return roomy_times(steps, self._own.rows, _STEPS)

    def _path(self, times: int, padded: int) -> np.ndarray:
        """The row of the paths for each padded time: its own if there is one for each step."""
        if times - self.order != len(self._whole.X):
            return np.full(padded, -1)
        return np.maximum(np.arange(padded) - padded + len(self._whole.X), 0)

    def completed(self, window: np.ndarray) -> np.ndarray:
        """The ``window`` with its NaN at their expected values, under the last operator."""
        if not np.isnan(window).any():
            return window
        given = self._gappy(window, np.arange(window.shape[1]), self._span)
        found = _run(inner.completed, self._last, *given)[: len(window), -window.shape[1] :]
        return np.where(np.isnan(window), self._size * found, window)

    def filled(self, values: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """Likewise for ``values`` (n, T) at times of these ``ages`` (T,) in their trials."""
        if not np.isnan(values).any():
            return values
        (n, T), times = values.shape, roomy_times(values.shape[1], len(values))
        model = self._padded(self._path(T, times))
        found = _run(inner.filled, model, *self._gappy(values, ages, times))[:n, -T:]
        return np.where(np.isnan(values), self._size * found, values)

    def mean(self, window: np.ndarray, steps: int) -> np.ndarray:
        """The expected times (n, steps) after a ``window`` with no gaps."""
        found = _run(inner.mean, self._last, self._lags(window), steps=self._steps(steps))
        with np.errstate(over="ignore"):
            return self._size * found[: len(window), :steps]

    def variance(self, window: np.ndarray, seen: np.ndarray, steps: int) -> np.ndarray:
        """That (n, steps) of the errors of ``mean``, if the shares ``seen`` (k,) were observed."""
        shares = led(seen * (np.arange(len(seen)) >= self.order), self._span)
        given = self._lags(window), led(window / self._size, self._sizes.rows, self._span), shares
        if (room := self._steps(steps)) not in self._echoes:
            self._echoes[room] = _run(inner.echoes, self._last, steps=room)
        found = _run(_variance, self._last, *given, *self._echoes[room])
        return self._size**2 * found[: len(window), :steps]

    def one_step(self, window: np.ndarray, new: np.ndarray) -> np.ndarray:
        """Predict each time of ``new`` (n, k), which follows the ``window`` and may hold NaN."""
        (n, k), shape = new.shape, (self._sizes.rows, self._steps(1))
        tracker, parts = _run(inner.begin, self._last, self._lags(window)), []
        for part in np.split(new, np.arange(shape[1], k, shape[1]), axis=1):
            given = pad(np.nan_to_num(part) / self._size, *shape), pad(~np.isnan(part), *shape)
            tracker, predicted, _ = _run(inner.advance, self._last, tracker, *given)
            parts.append(predicted[:n])
        return self._size * np.hstack(parts)[:, :k]

    def _on_modes(self, amplitudes: np.ndarray) -> tuple[Model, np.ndarray]:
        """The model of the fitted ``amplitudes`` (T, R) themselves, and those (R, T), padded."""
        T, sizes = len(amplitudes), self._sizes._replace(rows=self._sizes.modes)
        live = np.any(self._whole.W != 0, axis=0)
        model = resized(self._padded(self._path(T, roomy_times(T))), sizes)
        W = pad(np.diag(live), *model.W.shape, dtype=float)
        return model._replace(W=W), led(amplitudes.T / self._size, sizes.modes, len(model.X))

    def responses(self, amplitudes: np.ndarray) -> np.ndarray:
        """B_t u_t (T − d, R), for the fitted ``amplitudes`` (T, R)."""
        (T, R), errors = amplitudes.shape, _run(_errors, *self._on_modes(amplitudes))
        return (amplitudes - self._size * errors[:R, -T:].T)[self.order :]

    def path(
        self, amplitudes: np.ndarray, ages: np.ndarray, held: np.ndarray, dynamics: inner.Dynamics
    ) -> np.ndarray:
        """x_t (T − d, K) for other ``amplitudes`` (T, R), of times that ``held`` (T,) a value."""
        model, padded = self._on_modes(amplitudes)
        times, K = padded.shape[1], self._own.directions + 1
        prior = inner.prior_of(dynamics, pad(np.ones(K - 1), self._sizes.directions))
        stepping = inner.by_regimes(dynamics) and K > 1
        rounds = inner.path_rounds(isinstance(dynamics, Switching) and not stepping)
        starts = regime_starts(amplitudes, ages, held) if stepping else held & False
        ages, level = led(ages.astype(np.int32), times, fill=-1), self._whole.units.mean is not None
        given = padded, ages, led(held, times), led(starts, times), np.int32(self.order)
        path = _run(inner.path_of, model, *given, float(level), prior, rounds)
        return path[self.order - len(amplitudes) :, :K]
