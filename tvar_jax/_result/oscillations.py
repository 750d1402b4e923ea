"""``Oscillations``: the cycles of a fit, in the input's units and labels."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np

from tvar_jax._dynamics import Listing, Pole, course
from tvar_jax._labels import Layout
from tvar_jax._result.new_data import require_room
from tvar_jax._result.state import State
from tvar_jax._result.trials import operators_of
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

    def __init__(self, listing: Listing, time: int | None, state: State, layout: Layout) -> None:
        self._poles, self._window = listing
        self._time, self._state, self._layout = time, state, layout
        operators, step = operators_of(state, layout), layout.step
        self._size = operators.size
        exponents = np.array([pole.exponent for pole in self._poles], complex)
        errors = np.reshape([pole.errors for pole in self._poles], (-1, 2))
        inside = operators.amplitudes[self._window][operators.observed[self._window]]
        variance = operators.outside
        variance += inside.var(axis=0).sum() if len(inside) else 0
        powers = np.array([pole.during(self._window).power for pole in self._poles])
        # Oscillations that partly cancel must not claim more between them than they carry.
        together = sum(pole.during(self._window).signal for pole in self._poles)
        carried = np.sum(together**2) / len(operators.observed[self._window])
        powers *= min(carried / (powers.sum() or 1), 1)
        self.unit = layout.time_unit
        self.period = 2 * np.pi * step / exponents.imag
        self.growth = exponents.real / step
        self.period_error = self.period * errors[:, 1] / exponents.imag
        self.growth_error = errors[:, 0] / step
        self.share = np.minimum(powers / variance, 1)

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
        table = self._table().to_string(formatters=shown, index_names=False)
        unit = self.unit.removesuffix("s")
        return f"Oscillations{when}: periods in {self.unit}, growth per {unit}\n{table}"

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
            amplitudes += self._size * self._poles[position].signal
        return self._layout.data(
            self._state.scaling.undo_change(self._state.params.W @ amplitudes.T), 0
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
        a = pole.amplitude
        if self._time is not None:
            return complex(a[self._time])
        phase = np.angle(a @ np.exp(-1j * pole.exponent.imag * np.arange(len(a))))
        return complex(np.sqrt(np.mean(np.abs(a) ** 2)) * np.exp(1j * phase))

    def _course(self, position: int, span: slice) -> tuple[np.ndarray, np.ndarray]:
        """The amplitude over its root mean square, and the period, at each of those times."""
        power, frequency = course(self._poles[position].during(span))
        return np.sqrt(power / power.mean()), 2 * np.pi * self._layout.step / (frequency + 1e-12)

    def _table(self) -> pd.DataFrame:
        names = ("period", "period_error", "growth", "growth_error", "share")
        return pd.DataFrame({name: getattr(self, name) for name in names}).rename_axis(
            "oscillation"
        )
