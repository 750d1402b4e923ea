"""``Oscillations``: the cycles of a fit, in the input's units and labels."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np

from tvar_jax._dynamics import Pole
from tvar_jax._labels import Layout
from tvar_jax._result.new_data import require_room
from tvar_jax._result.state import State
from tvar_jax._support import InputError, pd


class Oscillations:
    """The oscillations of a fit, from ``Fit.oscillations``. It prints as a table.

    Each array has one entry for each oscillation, the largest share first.

    Attributes:
        period: in ``unit``.
        growth: the rate per ``unit`` at which the amplitude grows; negative if it decays or, for
            an oscillation that noise keeps going, if it forgets its phase.
        period_error: one standard error of the period.
        growth_error: one standard error of the growth.
        share: of the prepared data's variance about its mean.
        unit: the time unit, such as "days", or "steps".
    """

    def __init__(self, poles: list[Pole], time: int | None, state: State, layout: Layout) -> None:
        assert state.model
        self._poles, self._time, self._state, self._layout = poles, time, state, layout
        self._size, self.unit = float(state.model.units.size), layout.time_unit
        values, errors = np.reshape(
            [[pole.values, pole.errors] for pole in poles], (-1, 2, 2)
        ).transpose(1, 2, 0)
        self.period, self.period_error, self.growth, self.growth_error = self._in_time(
            values, errors
        )
        self.share = np.array([pole.share for pole in poles])

    def __len__(self) -> int:
        return len(self._poles)

    def __repr__(self) -> str:
        when = "" if self._time is None else f" at {self._layout.time_labels([self._time])[0]}"
        when = when.removesuffix(" 00:00:00")
        if not len(self):
            return f"No oscillation stands above the noise{when}"
        shown = {
            "period": "{:.6g}".format,
            "period_error": "{:.2g}".format,
            "growth": "{:.3g}".format,
            "growth_error": "{:.2g}".format,
            "share": lambda share: f"{100 * share:.3g}%",
        }
        table = self.table().to_string(formatters=shown, index_names=False)
        unit = self.unit.removesuffix("s")
        return f"Oscillations{when}: periods in {self.unit}, growth per {unit}\n{table}"

    def table(self, which: int | Iterable[int] | None = None) -> pd.DataFrame:
        """The arrays as columns, with a row for each oscillation or for those of ``which``."""
        names = ("period", "period_error", "growth", "growth_error", "share")
        table = pd.DataFrame({name: getattr(self, name) for name in names})
        rows = slice(None) if which is None else self._positions(which)
        return table.rename_axis("oscillation").iloc[rows]

    @property
    def patterns(self) -> Any:
        """Complex, in the input's units and spatial shape, then a last axis of oscillations.

        The modulus is the amplitude and the angle is the phase: a steady oscillation is the real
        part of pattern × exp(2πi t / period). For the whole record t counts from the first time,
        and the amplitude is a root mean square. For one time, both are those of that time.
        """
        weights = np.array([pole.pattern * self._strength(pole) for pole in self._poles], complex)
        prepared = self._state.params.W @ weights.reshape(-1, len(self._state.params.G)).T
        patterns = self._state.scaling.undo_change(2 * self._size * prepared)
        return self._layout.spatial(patterns, "oscillation", first=0)

    def signal(self, which: int | Iterable[int]) -> Any:
        """The part of the data that one oscillation carries, or several together.

        It has all T times, in the input's units and layout, and no mean. Those found at one time
        are zero outside the stretch on which they were measured.

        Args:
            which: a position in the arrays, from 0, or a list of them.
        """
        require_room(self._layout.n_series, self._layout.n_times, "The signal")
        amplitudes = np.zeros((self._layout.n_times, len(self._state.params.G)))
        for position in self._positions(which):
            amplitudes += self._size * self._poles[position].signal(len(amplitudes))
        return self._layout.data(
            self._state.scaling.undo_change(self._state.params.W @ amplitudes.T), 0
        )

    def track(self, which: int) -> pd.DataFrame:
        """One oscillation at every time: a table on the input's times.

        Its columns are ``period``, ``growth`` and ``amplitude``, each followed by its standard
        error. The amplitude multiplies that of ``patterns``, so it has a root mean square of one
        for the whole record. Where the oscillation is absent it is near zero, and the other columns
        are NaN. A period or a growth that does not clearly move is the same at all times.

        Args:
            which: a position in the arrays, from 0.

        >>> import numpy as np, tvar_jax as tv
        >>> frequency = np.linspace(1 / 20, 1 / 10, 400)
        >>> data = np.cos(2 * np.pi * frequency.cumsum() + np.arange(4)[:, None])
        >>> tv.fit(data, dynamics="auto").oscillations().track(0)["period"].iloc[[0, -1]].round()
        0      20.0
        399    10.0
        Name: period, dtype: float64
        """
        if isinstance(which, Iterable) and np.ndim(which):  # type: ignore[arg-type]
            raise InputError(f"which is {which!r}. A track is of one oscillation: give one number.")
        pole, T = self._poles[self._positions(which)[0]], self._layout.n_times
        columns = np.full((6, T), np.nan)
        columns[4] = np.abs(pole.amplitude(T))
        for piece in pole.pieces:
            columns[:4, piece.span] = np.where(piece.present, self._in_time(*piece.track()), np.nan)
            columns[5, piece.span] = piece.line.blur
        columns[4:] /= abs(self._strength(pole)) or 1
        names = [name + end for name in ("period", "growth", "amplitude") for end in ("", "_error")]
        times = self._layout.time_labels(np.arange(T))
        if np.ndim(times) > 1:
            times = pd.MultiIndex.from_arrays(times.T, names=["trial", "time"])
        return pd.DataFrame(dict(zip(names, columns, strict=True)), times)

    def _in_time(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """The period, the growth and their errors (4, k), from growths and frequencies (2, k)."""
        step = self._layout.step
        period = 2 * np.pi * step / values[1]
        return np.array(
            [period, period * errors[1] / values[1], values[0] / step, errors[0] / step]
        )

    def _positions(self, which: Any) -> list[int]:
        several = isinstance(which, Iterable) and getattr(which, "ndim", None) != 0
        listed = [np.asarray(each)[()] for each in (which if several else [which])]
        if not all(isinstance(j, Integral) and -len(self) <= j < len(self) for j in listed):
            remedy = f"Give a number from 0 to {len(self) - 1}, or a list of them."
            raise InputError(
                f"which is {which!r}, and there are {len(self)} oscillations. {remedy * bool(self)}"
            )
        return list(dict.fromkeys(int(j) % len(self) for j in listed))

    def _strength(self, pole: Pole) -> complex:
        a = pole.amplitude(self._layout.n_times)
        if self._time is not None:
            return complex(a[self._time])
        phase = np.angle(a @ np.exp(-1j * pole.values[1] * np.arange(len(a))))
        return complex(np.sqrt(np.mean(np.abs(a) ** 2)) * np.exp(1j * phase))
