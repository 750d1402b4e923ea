"""Reading the operator: entries, responses, shares and tests, in the data's units and labels."""

from __future__ import annotations

from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from tvar_jax._dynamics import MAX_RANK, Trials
from tvar_jax._labels import Layout, find_series, series_index
from tvar_jax._result.new_data import require_room
from tvar_jax._result.state import State
from tvar_jax._support import InputError, listing, pd, quoted, warn, whole_number
from tvar_jax.core._coefficient import Banded, coefficient
from tvar_jax.core._fitted import delays_of
from tvar_jax.core._influence import connectedness, influence
from tvar_jax.core._residuals import misfit
from tvar_jax.core._score_tests import causality, constancy, whiteness

_WHOLE = 0.99  # of a series' direction: with less in the modes, its entries are a projection's
_BIASED = 3.5  # standard errors
_FEWEST_STEPS = 10  # beyond the terms of a test's regression


class Response(NamedTuple):
    """The effect of a shock, with the ends of its band. Each is laid out like a forecast."""

    estimate: Any
    lower: Any
    upper: Any


class Significance(NamedTuple):
    """The result of a test.

    Attributes:
        statistic: by how many standard deviations the score passes what chance would give.
        pvalue: the chance of so large a score, if the null hypothesis holds.
    """

    statistic: float
    pvalue: float


def checked_level(level: Any) -> float:
    """The coverage of a band."""
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise InputError(f"level is {level!r}. Give a number between 0 and 1, such as 0.9.")
    return float(level)


class Reader:
    """The answers of a fit that has a probability model."""

    def __init__(self, state: State, layout: Layout) -> None:
        assert state.model is not None
        self._state, self._layout, self._model = state, layout, state.model
        self._runner, self._kept = state.runner, np.flatnonzero(state.scaling.kept)
        self._gain = np.asarray(state.model.units.weights, float) / float(state.model.units.size)

    def _series(self, key: Any, argument: str) -> int:
        """Its place among the series that were kept."""
        number = find_series(self._layout, key, argument)
        if not self._state.scaling.kept[number]:
            name = self._layout.describe(number)
            raise InputError(f"{argument} is {name}, which has no value. Name another.")
        return int(np.searchsorted(self._kept, number))

    def _source(self, key: Any) -> int:
        """Likewise, with the inputs after the series. A series' label or position comes first."""
        names, N = self._state.input_names, self._layout.n_series
        try:
            return self._series(key, "source")
        except InputError as error:
            if str(key) in names:
                return len(self._kept) + names.index(str(key))
            if isinstance(key, Integral) and 0 <= int(key) - N < len(names):
                return len(self._kept) + int(key) - N
            inputs = f" The inputs are {listing([*map(quoted, names)], 8)}." if names else ""
            raise InputError(f"{error}{inputs}") from None

    def _time(self, at: Any) -> int:
        return self._layout.n_times - 1 if at is None else self._layout.position(at)

    def _steps(self) -> tuple[np.ndarray, pd.Index]:
        """The positions and the labels of the times that have a whole past."""
        ages = Trials.of(self._layout.spans, self._layout.has_trials).ages
        positions = np.flatnonzero(ages >= self._runner.order)
        labels = self._layout.time_labels(positions)
        if np.ndim(labels) > 1:
            return positions, pd.MultiIndex.from_arrays(labels.T, names=["trial", "time"])
        return positions, labels if isinstance(labels, pd.Index) else pd.Index(labels, name="time")

    def _warn_of_rank(self, what: str, series: list[int] | None, exactly: bool) -> None:
        """The modes must hold the ``series`` if ``exactly``, and else most of their errors."""
        W, (modes, K, own) = self._model.W, self._model.noise
        n, R = W.shape
        if exactly or n <= MAX_RANK:
            hidden = np.sum(W**2, axis=1) < _WHOLE
        else:
            hidden = np.sum(K @ modes * K, axis=1) < own
        hidden &= self._model.units.reach > 0
        found = (
            np.flatnonzero(hidden) if series is None else [k for k in series if k < n and hidden[k]]
        )
        if len(found):
            names = listing(
                [self._layout.describe(int(self._kept[k])) for k in sorted({*found[:3]})]
            )
            more = f" and {len(found) - 3:,} more" * (len(found) > 3)
            remedy = f"rank={n}" if n <= 4 * MAX_RANK else "a higher rank, or fewer series"
            warn(
                f"At rank {R} the modes hold only a part of {names}{more}. {what} tells of that "
                f"part, and may hide a link between single series or show a false one. Fit with "
                f"{remedy}."
            )

    def _warn_of_shrinkage(self, what: str, errors: float) -> None:
        """The answer is that many standard ``errors`` from an unshrunk one."""
        amplitudes, uncentred = self._model.amplitudes.values, self._model.units.mean is None
        if uncentred and (amplitudes.mean(axis=0) ** 2 > amplitudes.var(axis=0)).any():
            warn(
                "The data has a large mean and the fit has no level, so the operator must hold "
                f"the mean up, which distorts {what}. Fit with center=True."
            )
        elif errors > _BIASED and (self._model.search.ridge or uncentred):
            level = " Fit with center=True for a level." * uncentred
            warn(
                f"The fit's shrinkage hides part of {what}: it is {errors:.1f} standard errors "
                f"from a plain regression. For none, give the dynamics ridge=0.{level}"
            )

    def _band(self, found: Banded, level: float, what: str) -> list[np.ndarray]:
        """The estimate and its two ends."""
        self._warn_of_shrinkage(f"this {what}", np.nanmax(found.shrinkage, initial=0))
        half = ndtri((1 + level) / 2) * found.deviation
        return [found.estimate, found.estimate - half, found.estimate + half]

    def coefficient(self, source: Any, target: Any, lag: Any, level: Any) -> pd.DataFrame:
        """See ``Fit.coefficient``."""
        j, i, level = self._source(source), self._series(target, "target"), checked_level(level)
        is_input, d = j >= len(self._kept), self._runner.order
        first, last = (0, max(delays_of(self._model) - 1, d)) if is_input else (1, d)
        if isinstance(lag, bool) or not isinstance(lag, Integral) or not first <= int(lag) <= last:
            remedy = "shift the input" if is_input else "fit with a higher order"
            raise InputError(
                f"lag is {lag!r}, and this source acts at lags {first} to {last}. Give one of "
                f"those, or {remedy}."
            )
        self._warn_of_rank("This coefficient", [j, i], exactly=True)
        given = self._runner.source(j), self._runner.source(i).series, np.int32(lag)
        found = self._runner.read(coefficient, *given)
        unit = np.append(self._gain, 1 / self._model.inputs.scale)[j] / self._gain[i]
        (positions, labels), T = self._steps(), self._layout.n_times
        parts = np.transpose(self._band(found, level, "coefficient"))[positions - T]
        return pd.DataFrame(unit * parts, labels, list(Response._fields))

    def response(self, source: Any, steps: Any, at: Any, level: Any, orthogonal: bool) -> Response:
        """See ``Fit.response``."""
        j, time, level = self._source(source), self._time(at), checked_level(level)
        steps = 0 if isinstance(steps, Integral) and steps == 0 else whole_number("steps", steps)
        layout, n = self._layout, len(self._kept)
        require_room(3 * layout.n_series, steps + 1, "The response")
        self._warn_of_rank("This response", None if n <= MAX_RANK else [j], exactly=False)
        with np.errstate(invalid="ignore", over="ignore"):
            found = self._runner.impulse(j, time, bool(orthogonal), steps)
            parts = [part / self._gain[:, None] for part in self._band(found, level, "response")]
        number = next(k for k, span in enumerate(layout.spans) if time < span.stop)
        own, start = layout.trial(number), time - layout.spans[number].start
        return Response(*(own.data(self._state.scaling.scatter(part), start) for part in parts))

    def influence(self, steps: Any, at: Any) -> pd.DataFrame:
        """See ``Fit.influence``."""
        steps, time, n = whole_number("steps", steps), self._time(at), len(self._kept)
        require_room(2 * n, n, "A table of targets by sources")
        self._warn_of_rank("The influence", None, exactly=False)
        self._warn_of_shrinkage("the influence", self._runner.read(misfit))
        shares = self._runner.read(influence, self._runner.padded_time(time), steps=steps)
        labels = series_index(self._layout)[self._kept]
        axes = (
            labels if labels.nlevels > 1 else labels.rename(name) for name in ("target", "source")
        )
        return pd.DataFrame(np.array(shares[:n, :n]), *axes)

    def connectedness(self, steps: Any) -> pd.Series:
        """See ``Fit.connectedness``."""
        steps, (positions, labels) = whole_number("steps", steps), self._steps()
        self._warn_of_rank("The connectedness", None, exactly=False)
        self._warn_of_shrinkage("the connectedness", self._runner.read(misfit))
        found = self._runner.read(connectedness, steps=steps)
        return pd.Series(found[positions - self._layout.n_times], labels, name="connectedness")

    def _test(self, test: Any, *arguments: Any, **static: Any) -> Significance:
        found = self._runner.read(test, *arguments, **static)
        if found.freedom < _FEWEST_STEPS:
            raise InputError(
                f"The record is too short for a test: at rank {self._model.W.shape[1]} and order "
                f"{self._runner.order} it has only {max(float(found.freedom), 0):.0f} more steps "
                "than weights. Lower the rank or the order, or give more times."
            )
        return Significance(float(found.statistic), float(found.pvalue))

    def constancy(self) -> Significance:
        """See ``Fit.test_constancy``."""
        return self._test(constancy)

    def causality(self, source: Any, target: Any) -> Significance:
        """See ``Fit.test_causality``."""
        j, i = self._source(source), self._series(target, "target")
        self._warn_of_rank("This test", [j, i], exactly=True)
        return self._test(causality, self._runner.source(j), self._runner.source(i).series)

    def whiteness(self, lags: Any) -> Significance:
        """See ``Fit.test_whiteness``."""
        lags = whole_number("lags", lags)
        if lags >= self._layout.n_times - self._runner.order:
            raise InputError(f"lags is {lags}, more than the record has steps. Give fewer.")
        return self._test(whiteness, lags=lags)
