"""The core's answers for one model, in programs of standard shapes.

Values are prepared: less their means and times their weights, but not over the model's size.
"""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from tvar_jax._compute import pad, quick
from tvar_jax._dynamics import Sizes, after_zeros, at_times, led, resized, roomy_times
from tvar_jax._regimes import regime_starts
from tvar_jax.core import (
    Model,
    Switching,
    _ahead,
    _estimate,
    _gaps,
    _response,
    _solver,
    _transform,
    _update,
)
from tvar_jax.core._coefficient import Banded, Cause
from tvar_jax.core._dynamics import Dynamics
from tvar_jax.core._filter import Arrivals
from tvar_jax.core._fitted import Amplitudes
from tvar_jax.core._inputs import MOST_DELAYS

_STEPS = 128  # the length of a standard forecast, and of a standard run of new times
_DRAWN_VALUES, _MOST_DRAWS = 2**21, 256  # in one batch


class Drive(NamedTuple):
    """The inputs of a run, in the model's units. Those that it lacks are zero."""

    past: np.ndarray  # (k, Q), up to the end of its window
    later: np.ndarray  # (steps, Q)


class Met(NamedTuple):
    """What k later times gave."""

    model: Model  # after them, with their paths alone
    predicted: np.ndarray  # (n, k)
    surprise: np.ndarray  # (k,)


def _run(function: Any, *arguments: Any, **static: Any) -> Any:
    with jax.enable_x64(True), jax.set_mesh(None):
        return jax.tree.map(np.asarray, quick(function)(*arguments, **static))


class Runner:
    """A model with n rows and order d. A window is (n, k), with k from d up to ``recalled``."""

    def __init__(self, model: Model) -> None:
        self._own, self._sizes = Sizes.of(model), Sizes.of(model).roomy()
        self.order, self._whole, self._size = self._own.lags, model, float(model.units.size)
        self.recalled = _ahead.recalled_times(self._own.rows, self.order)
        self._span = _ahead.recalled_times(self._own.rows, self._sizes.lags)
        self._echoes: dict[int, Any] = {}

    def _padded(self, rows: np.ndarray, times: int = 0) -> Model:
        """The model with those ``rows`` of its paths, and the inputs of its last ``times``.

        It has nothing that would make a new program.
        """
        model, inputs = resized(at_times(self._whole, rows), self._sizes), self._whole.inputs
        if len(inputs.scale):
            inputs = inputs._replace(
                values=after_zeros(inputs.values, times), ages=led(inputs.ages, times)
            )
        model = model._replace(units=model.units._replace(mean=None), inputs=inputs)
        return jax.tree.map(lambda leaf: np.asarray(leaf, float), model)

    @functools.cached_property
    def _last(self) -> Model:
        return self._padded(np.array([-1]))

    @functools.cached_property
    def _current(self) -> Model:
        return _ahead.current(self._last)

    def _driven(self, model: Model, past: np.ndarray) -> Model:
        """The padded ``model`` after those ``past`` inputs (k, Q)."""
        if not len(model.inputs.scale):
            return model
        times = self._span + self._sizes.lags + MOST_DELAYS
        return model._replace(inputs=model.inputs.at(after_zeros(past.astype(float), times)))

    def _later(self, drive: Drive, steps: int) -> np.ndarray:
        return pad(drive.later[:steps], self._steps(steps), drive.later.shape[1], dtype=float)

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

    def completed(self, window: np.ndarray, drive: Drive) -> np.ndarray:
        """The ``window`` with its NaN at their expected values, under the last operator."""
        if not np.isnan(window).any():
            return window
        given = self._gappy(window, np.arange(window.shape[1]), self._span)
        model = self._driven(self._current, drive.past)
        found = _run(_ahead.completed, model, *given)[: len(window), -window.shape[1] :]
        return np.where(np.isnan(window), self._size * found, window)

    def filled(self, values: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """Likewise for ``values`` (n, T) at times of these ``ages`` (T,) in their trials."""
        if not np.isnan(values).any():
            return values
        (n, T), times = values.shape, roomy_times(values.shape[1], len(values))
        model = self._padded(self._path(T, times), times)
        found = _run(_gaps.filled, model, *self._gappy(values, ages, times))[:n, -T:]
        return np.where(np.isnan(values), self._size * found, values)

    def mean(self, window: np.ndarray, steps: int, drive: Drive) -> np.ndarray:
        """The expected times (n, steps) after a ``window`` with no gaps."""
        model = self._driven(self._current, drive.past)
        found = _run(_ahead.mean, model, self._lags(window), self._later(drive, steps))
        with np.errstate(over="ignore"):
            return self._size * found[: len(window), :steps]

    def _origin(
        self, window: np.ndarray, seen: np.ndarray, steps: int, drive: Drive
    ) -> tuple[Any, ...]:
        shares = led(seen * (np.arange(len(seen)) >= self.order), self._span)
        whole = led(window / self._size, self._sizes.rows, self._span)
        model = self._driven(self._current, drive.past)
        return model, self._lags(window), whole, shares, self._later(drive, steps)

    def variance(
        self, window: np.ndarray, seen: np.ndarray, steps: int, drive: Drive
    ) -> np.ndarray:
        """That (n, steps) of the errors of ``mean``, if the shares ``seen`` (k,) were observed."""
        if (room := self._steps(steps)) not in self._echoes:
            self._echoes[room] = _run(_ahead.echoes, self._current, steps=room)
        found = _run(
            _ahead.variance, *self._origin(window, seen, steps, drive), *self._echoes[room]
        )
        return self._size**2 * found[: len(window), :steps]

    def futures(
        self, window: np.ndarray, seen: np.ndarray, steps: int, drive: Drive, count: int, seed: int
    ) -> np.ndarray:
        """Draws (count, n, steps) with that mean and variance. More of them begin with the same."""
        *given, later = self._origin(window, seen, steps, drive)
        later = later[: roomy_times(steps, self._own.rows, _STEPS // 4)]
        batch = np.arange(np.clip(_DRAWN_VALUES // (self._sizes.rows * len(later)), 1, _MOST_DRAWS))
        parts = [
            _run(_ahead.futures, *given, later, np.int64(seed), first + batch)[
                :, : len(window), :steps
            ].copy()
            for first in range(0, count, len(batch))
        ]
        return self._size * np.concatenate(parts)[:count]

    def meet(self, window: np.ndarray, new: np.ndarray, trusted: np.ndarray, drive: Drive) -> Met:
        """Predict ``new`` (n, k) after the ``window``, and learn from what is ``trusted``."""
        (n, k), room, runs = new.shape, self._steps(1), []
        model = self._last._replace(latest=self._last.latest._replace(window=self._lags(window)))
        inputs = np.concatenate([drive.past, drive.later])
        for start in range(0, k, room):
            own, count = slice(start, start + room), min(room, k - start)
            parts = np.nan_to_num(new[:, own]) / self._size, ~np.isnan(new[:, own]), trusted[:, own]
            values, seen, used = (pad(part.T, room, self._sizes.rows) for part in parts)
            past, later = np.split(inputs, [len(drive.past) + start])
            given = Arrivals(values, seen, used, np.arange(room) < count)
            later = self._later(Drive(past, later), count)
            model, predicted, surprise = _run(
                _update.continued, self._driven(model, past), given, later
            )
            runs.append(
                [each[:count] for each in (predicted[:n].T, surprise, *_update.paths_of(model))]
            )
            model = at_times(model, np.array([count - 1]))
        predicted, surprise, *joined = map(np.concatenate, zip(*runs, strict=True))
        model = resized(_update.with_paths(model, joined), self._own)
        model = jax.tree.map(lambda leaf: leaf.astype(self._whole.G.dtype), model)
        return Met(model, self._size * predicted.T, surprise)

    @functools.cached_property
    def _record(self) -> Model:
        """The model with all its times, after others that count for nothing."""
        values, ages, held = (np.asarray(each, float) for each in self._whole.amplitudes)
        times = roomy_times(len(ages))
        values = led(values.T, self._sizes.modes, times).T
        amplitudes = Amplitudes(values, led(ages, times, fill=-1), led(held, times))
        return self._padded(self._path(len(ages), times), times)._replace(amplitudes=amplitudes)

    def source(self, number: int) -> Cause:
        """One of the n series, or after those one of the inputs."""
        n, Q = self._own.rows, len(self._whole.inputs.scale)
        chosen = 1.0 * (np.arange(n + Q) == number)
        return Cause(pad(chosen[:n], self._sizes.rows), chosen[n:])

    def padded_time(self, time: int) -> np.int32:
        """Where a position lies among the times that ``read`` sees."""
        return np.int32(time + len(self._record.X) - len(self._whole.amplitudes.ages))

    def read(self, function: Any, *arguments: Any, **static: Any) -> Any:
        """A ``function`` of the model and its order. Rows and times of the result are padded."""
        return _run(function, self._record, np.int32(self.order), *arguments, **static)

    def impulse(self, source: int, time: int, orthogonal: bool, steps: int) -> Banded:
        """The response (n, steps + 1) to that ``source``, in the model's units."""
        given = self.source(source), self.padded_time(time), np.bool_(orthogonal)
        found = self.read(
            _response.impulse, *given, steps=roomy_times(steps + 1, self._own.rows, _STEPS // 4) - 1
        )
        return Banded(*(part[: self._own.rows, : steps + 1] for part in found))

    def _on_modes(self, amplitudes: np.ndarray) -> tuple[Model, np.ndarray]:
        """The model of the fitted ``amplitudes`` (T, R) themselves, and those (R, T), padded."""
        T, sizes = len(amplitudes), self._sizes._replace(rows=self._sizes.modes)
        live = np.any(self._whole.W != 0, axis=0)
        model = resized(self._padded(self._path(T, roomy_times(T)), roomy_times(T)), sizes)
        W = pad(np.diag(live), *model.W.shape, dtype=float)
        return model._replace(W=W), led(amplitudes.T / self._size, sizes.modes, len(model.X))

    def responses(self, amplitudes: np.ndarray) -> np.ndarray:
        """B_t u_t (T − d, R), for the fitted ``amplitudes`` (T, R)."""
        (T, R), errors = amplitudes.shape, _run(_gaps.step_errors, *self._on_modes(amplitudes))[0]
        return (amplitudes - self._size * errors[:R, -T:].T)[self.order :]

    def path(
        self, amplitudes: np.ndarray, ages: np.ndarray, held: np.ndarray, dynamics: Dynamics
    ) -> np.ndarray:
        """x_t (T − d, K) for other ``amplitudes`` (T, R), of times that ``held`` (T,) a value."""
        model, padded = self._on_modes(amplitudes)
        times, K = padded.shape[1], self._own.directions + 1
        prior = _estimate.prior_of(dynamics, pad(np.ones(K - 1), self._sizes.directions))
        stepping = _estimate.by_regimes(dynamics) and K > 1
        rounds = _solver.path_rounds(isinstance(dynamics, Switching) and not stepping)
        starts = regime_starts(amplitudes, ages, held) if stepping else held & False
        ages, level = led(ages.astype(np.int32), times, fill=-1), self._whole.units.mean is not None
        given = padded, ages, led(held, times), led(starts, times), np.int32(self.order)
        path = _run(_transform.path_of, model, *given, float(level), prior, rounds)
        return path[self.order - len(amplitudes) :, :K]
