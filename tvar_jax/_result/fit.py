"""``Fit``: the result of a fit, in the input's own kind and labels."""

from __future__ import annotations

import functools
import itertools
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from tvar_jax import _dynamics, core
from tvar_jax._labels import Layout, as_draws, holds, like, match, take_out
from tvar_jax._regimes import RegimeRecord, TrialsRecord
from tvar_jax._result import ahead, assembly, later, regimes, store
from tvar_jax._result.inputs import Brought, driven
from tvar_jax._result.new_data import News, imputed, read_matching, require_room, temporal_modes_of
from tvar_jax._result.origins import origin
from tvar_jax._result.oscillations import Oscillations
from tvar_jax._result.reading import Reader, Response, Significance, checked_level
from tvar_jax._result.signs import on_series
from tvar_jax._result.spikes import fit_spike_share
from tvar_jax._result.state import State
from tvar_jax._result.summary import summary
from tvar_jax._result.trials import Recording, by_recording, calls, each_trial, operators_of
from tvar_jax._support import FIGURES, InputError, pd, whole_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Spectrum(NamedTuple):
    """The eigenvalues of the dynamics at each time. Each array has T - d rows, on the times.

    It has dR columns, or where that is over 64, 48 for the leading components of the past.

    Attributes:
        eigenvalues: complex, largest modulus first.
        period: 2π / |arg λ| in ``unit``; infinite for a mode that does not oscillate.
        growth: log |λ| per ``unit``; negative for a mode that decays.
        unit: the time unit, such as "days", or "steps".
    """

    eigenvalues: Any
    period: Any
    growth: Any
    unit: str


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model, made by ``tv.fit`` or ``tv.load``. It is immutable, and small.

    Results are of the input's kind: arrays for an array, pandas for pandas, xarray for xarray.
    Below, T counts the times, d is the order and R the rank.
    """

    _state: State
    _layout: Layout
    _part: Callable[[], RegimeRecord] | None = None  # a trial's, among those of the others

    def __post_init__(self) -> None:
        for array in jax.tree.leaves(self._state):
            if isinstance(array, np.ndarray):
                array.flags.writeable = False

    def __repr__(self) -> str:
        if (cycles := self._state.cycles) is None and self._state.dynamics:
            cycles = self._history.listing.known
        known = self._state.dynamics is not None and self._record.is_known
        changes = regimes.in_words(self.regimes()) if known else None
        return summary(self._state, self._layout, self.spiky, cycles, changes)

    @functools.cached_property
    def params(self) -> core.Params:
        """The factors as NumPy arrays, for the kept series as centred, scaled and weighted.

        So they do not act on the raw data, as ``model`` does. With penalised dynamics V, which has
        d N rows, is built only when this is first asked for.
        """
        W, _, V, _ = params = self._state.params
        if self._state.dynamics is None:
            return params
        require_room(len(W), self.order * V.shape[1], "V with a row for each lag of each series")
        params = on_series(params)
        for factor in params:
            factor.flags.writeable = False
        return params

    @classmethod
    def from_model(
        cls, model: core.Model, data: Any, *, time_axis: Any = None, trial_axis: Any = None
    ) -> Fit:
        """A fit, with its tables, figures and saving, around a ``model`` from ``core.estimate``.

        ``data`` is what the model was estimated from, in any form that ``tv.fit`` takes, with NaN
        in its gaps. The bands are the model's own, since no times were held out.

        >>> import numpy as np, tvar_jax as tv
        >>> data = 5 + np.cos(0.5 * np.arange(60) + np.arange(4)[:, None])
        >>> tv.Fit.from_model(tv.core.estimate(data, rank=2), data).oscillations().period.round(2)
        array([12.57])
        """
        return cls(*assembly.around(model, data, time_axis, trial_axis))

    @property
    def model(self) -> core.Model:
        """The ``core.Model`` that gives this fit's answers. It takes the kept series, raw."""
        return self._probable("A model, its settings or its likelihood")

    @property
    def input_names(self) -> tuple[str, ...]:
        """The names of the inputs. Those that came with none are "input_0", "input_1" and so on."""
        return self._state.input_names

    @property
    def settings(self) -> dict[str, Any]:
        """The keyword arguments with which ``core.estimate`` gives ``model`` from the kept series.

        Trials are laid end to end. Wild readings count as gaps in ``observed``.
        """
        units, layout, memory = self.model.units, self._layout, self._state.memory
        assert memory is not None
        starts = np.isin(np.arange(layout.n_times), [span.start for span in layout.spans])
        dynamics = self._state.requested
        settings = {"rank": self.rank, "order": self.order, "dynamics": dynamics}
        settings["refine"] = _dynamics.refines(dynamics)
        optional = {"observed": memory.mask, "starts": starts if layout.has_trials else None}
        if self.input_names:
            inputs = self.model.inputs
            optional["inputs"] = (inputs.values * inputs.scale + inputs.mean).T
        return (
            settings
            | {"weights": units.weights, "center": units.mean is not None, "sweeps": len(self.loss)}
            | {name: value for name, value in optional.items() if value is not None}
        )

    @property
    def log_likelihood(self) -> float:
        """That of the last T - d times under ``model``, in the data's units.

        With gaps it is that of the data as the fit last filled it, and is not a bound.
        """
        return float(self.model.log_likelihood)

    @property
    def rank(self) -> int:
        """R, the number of spatial modes."""
        return self._state.params.W.shape[1]

    @property
    def order(self) -> int:
        """d, the number of lags."""
        return self._layout.n_times - len(self._state.params.X)

    @property
    def dynamics(self) -> str | core.Smooth | core.Switching | core.Constant:
        """``"free"``, or the ``Smooth``, ``Switching`` or ``Constant`` with the numbers used."""
        return self._state.dynamics or "free"

    @property
    def time_unit(self) -> str:
        """The unit of periods and growth rates, such as "days", or "steps"."""
        return self._layout.time_unit

    @property
    def loss(self) -> np.ndarray:
        """The objective after each sweep. For penalised dynamics, the negative log evidence."""
        return self._state.loss

    @property
    def variance_share(self) -> np.ndarray:
        """(R,) what each mode adds to those before, as a share of the data's sum of squares."""
        return self._state.record.variance_share

    @property
    def centered_share(self) -> np.ndarray:
        """Likewise of the variance about the mean. It is empty if rounding hides that."""
        record = self._state.record
        return record.variance_share if record.centered else record.centred_share

    @property
    def layout(self) -> Layout:
        """The shape and labels of the data, with which to label results of one's own.

        >>> import numpy as np, pandas as pd, tvar_jax as tv
        >>> table = pd.DataFrame(5 + np.cos(np.arange(30)[:, None] + [0, 1]), columns=["a", "b"])
        >>> tv.fit(table, rank=2).layout.data(np.zeros((2, 1)), start=30)
              a    b
        30  0.0  0.0
        """
        return self._layout

    @functools.cached_property
    def trials(self) -> Mapping[Any, Fit]:
        """By its label, the fit of each trial that has a step. It is empty if there are none."""
        own = each_trial(self._whole) if self._layout.has_trials else []
        part = self._history.part if self._state.model else None
        return {
            self._layout.label(k): Fit(*each, part and functools.partial(part, k))
            for k, each in enumerate(own)
            if each
        }

    @property
    def missing_share(self) -> float:
        """The share of the kept series' values that was missing."""
        return self._state.record.missing_share

    @property
    def spiky(self) -> bool:
        """Whether the temporal modes are a few spikes: if so, read ``amplitudes`` instead."""
        return fit_spike_share(self._state) > 0

    @property
    def spatial_modes(self) -> Any:
        """W in the input's spatial shape, then a last axis of modes. Series left out are NaN."""
        return self._layout.spatial(self._state.scaling.scatter(np.array(self._state.params.W)))

    @property
    def temporal_modes(self) -> Any:
        """X, (T - d) × modes, on the input's times."""
        return self._layout.temporal(np.array(self._state.params.X), self.order)

    @property
    def amplitudes(self) -> Any:
        """The least-squares weight of each spatial mode in the prepared data, T × R."""
        return self._layout.temporal(self._state.record.amplitudes * self._state.scaling.unit, 0)

    def fitted(self) -> Any:
        """A_t z_t for the last T - d times, in the input's units and layout."""
        require_room(self._layout.n_series, self._layout.n_times, "The fitted data")
        state = self._state
        if not (responses := state.record.responses).size:
            responses = state.runner.responses(state.record.amplitudes)
        prepared = state.params.W @ responses.T
        return self._layout.data(self._state.scaling.undo(prepared), self.order)

    def align(self, data: Any) -> tuple[Any, Layout]:
        """Other ``data`` as bare values (*space, k) in the fit's order of series, and its layout.

        Series are matched by label, absent times are NaN, and the fit's inputs are left out.

        >>> import numpy as np, pandas as pd, tvar_jax as tv
        >>> table = pd.DataFrame(5 + np.cos(np.arange(30)[:, None] + [0, 1]), columns=["a", "b"])
        >>> tv.fit(table, rank=2).align(pd.DataFrame({"b": [2.0], "a": [1.0]}))[0].tolist()
        [[1.0], [2.0]]
        """
        return match(self._layout, self._without_inputs(data), self._state.record.missing.tolist())

    def impute(self, data: Any) -> Any:
        """The ``data`` that was fitted, with its gaps filled and its observed values untouched.

        With penalised dynamics a fill is the model's expected value, given the times on both
        sides. Times that were absent are added. Series with no value at all stay NaN.

        >>> import numpy as np, tvar_jax as tv
        >>> data = np.outer([1.0, 2.0, 3.0], 10 + np.sin(np.arange(30)))
        >>> data[1, 0] = np.nan
        >>> tv.fit(data, rank=1).impute(data)[:, 0].round(3)
        array([10., 20., 30.])
        """
        matrix, layout, _ = self._new(data)
        T = self._layout.n_times
        if layout.spans != self._layout.spans or self._layout.offset(layout):
            raise InputError(
                f"impute takes the data that was fitted, whose {T} times begin at "
                f"{self._layout.time_labels([0])[0]}, but this has {layout.n_times} from "
                f"{layout.time_labels([0])[0]}. Fit this data to fill its gaps."
            )
        return like(self._layout, self._without_inputs(data), imputed(self._state, matrix, layout))

    def transform(self, new: Any, *, inputs: Any = None) -> Any:
        """The temporal modes of ``new``, from its time d onwards, with W, G and V held fixed.

        Series are matched by label. On the data that was fitted this gives ``temporal_modes``.
        """
        matrix, layout, _ = news = self._new(new)
        state = driven(self._state, self._layout, news, inputs)
        return layout.temporal(temporal_modes_of(state, matrix, layout), self.order)

    def spectrum(self) -> Spectrum:
        """The eigenvalues of the dynamics at each time, with their periods and growth rates."""
        self._identified("A spectrum")
        eigenvalues, step = operators_of(*self._whole).eigenvalues(), self._layout.step
        with np.errstate(divide="ignore"):
            period = 2 * np.pi * step / np.abs(np.angle(eigenvalues))
            growth = np.log(np.abs(eigenvalues)) / step
        eigenvalues, period, growth = (
            self._layout.temporal(values, self.order, name="eigenvalue")
            for values in (eigenvalues, period, growth)
        )
        return Spectrum(eigenvalues, period, growth, self.time_unit)

    def oscillations(self, at: Any = None) -> Oscillations:
        """The oscillations that stand above the noise, the largest share of the variance first.

        Args:
            at: a time, as a position or a label, to get those of that time and not of the whole
                record. A whole number is a label only where the labels are whole numbers.

        >>> import numpy as np, tvar_jax as tv
        >>> times, places = np.arange(300), np.arange(8)[:, None]
        >>> slow, fast = 3 * np.cos(2 * np.pi * times / 30 + places), np.cos(times - places / 2)
        >>> found = tv.fit(slow + fast, dynamics="auto").oscillations()
        >>> found.period.round(2), found.share.round(2)
        (array([30.  ,  6.28]), array([0.9, 0.1]))
        >>> np.allclose(found.signal(1), fast, atol=1e-3)
        True
        """
        self._identified("An oscillation")
        listing, time = self._history.listing, None if at is None else self._layout.position(at)
        poles = listing.whole if time is None else listing.at(time)
        return Oscillations(poles, time, self._state, self._layout)

    def change_points(
        self, count: int | None = None, threshold: float = 1, noise: bool = False
    ) -> Any:
        """The first time of each new regime: positions in the input, or its time labels.

        A change is a lasting one in the level, the slope, the patterns or the dynamics. With
        trials, each is a pair of a trial and a time.

        Args:
            count: give the best that many, in each trial, whether or not they pass for changes.
            threshold: the least ``strength`` that counts. Lower it for more changes.
            noise: count a change in the size of the noise alone too.
        """
        edges = self._record.edges(regimes.question(count, threshold, noise))
        starts = [span.start for span in self._layout.spans]
        return self._layout.time_labels(np.setdiff1d(edges[:-1], starts))

    def regimes(
        self, count: int | None = None, threshold: float = 1, noise: bool = False
    ) -> pd.DataFrame:
        """A table of the stretches between the ``change_points`` of the same arguments.

        Its columns are ``start`` and ``end``, the first and last time; ``kind``, the same number
        where a regime comes back; ``strength``, what the change at its start gains over the least
        that a change must; ``changed``, which is "level", "slope", "patterns", "dynamics" or
        "noise"; ``earliest`` and ``latest``, a 90% interval for ``start``; and ``series``, those
        that changed most, each with its direction. With trials, a first column names the ``trial``.

        >>> import numpy as np, tvar_jax as tv
        >>> data = np.random.default_rng(0).normal(size=(4, 300))
        >>> data[2, 100:200] += 12
        >>> tv.fit(data, dynamics="auto").regimes()[["start", "end", "kind", "series"]][1:]
           start  end  kind         series
        1    100  199     1    series 2 up
        2    200  299     0  series 2 down
        """
        found = self._record.stretches(regimes.question(count, threshold, noise))
        return regimes.table(found, self._state, self._layout)

    def change_probability(self, noise: bool = False) -> Any:
        """For each time, the probability that a regime starts there, on the input's time labels.

        A change whose time is unsure is shared among its possible times, so sum over a window for
        the chance of a change within it. ``noise`` is as in ``change_points``.
        """
        found = self._record.probability(regimes.question(noise=noise).noise)
        return regimes.over_time(found, self._layout)

    def forecast(self, steps: int, history: Any = None, *, inputs: Any = None) -> Any:
        """The ``steps`` times after the last, in the input's units and layout.

        Args:
            steps: how many times to forecast.
            history: newer data of the same series, to start from its end with no refit. It may
                overlap the fitted data or follow it, and may have gaps.
            inputs: for a fit with inputs, their values at those times, and at any of the
                ``history`` that the fit has not seen. They are matched by their time labels.

        >>> import numpy as np, tvar_jax as tv
        >>> data = np.cos(0.3 * np.arange(100) + np.arange(8)[:, None])
        >>> fit = tv.fit(data[:, :80], rank=2, dynamics="smooth")
        >>> np.allclose(fit.forecast(5), data[:, 80:85], atol=0.01)
        True
        >>> np.allclose(fit.forecast(5, history=data[:, 80:95]), data[:, 95:], atol=0.01)
        True
        """
        return self._ahead(steps, None, history, inputs)[0]

    def forecast_interval(
        self, steps: int, level: float = 0.9, history: Any = None, *, inputs: Any = None
    ) -> tuple[Any, Any]:
        """``(lower, upper)``, between which each future value lies with probability ``level``.

        They are the model's, stretched as far as its errors on held-out times called for.
        ``history`` and ``inputs`` are as in ``forecast``.
        """
        self._identified("A forecast")
        _, lower, upper = self._ahead(steps, checked_level(level), history, inputs)
        return lower, upper

    def simulate(
        self, steps: int, count: int = 1, seed: int = 0, history: Any = None, *, inputs: Any = None
    ) -> Any:
        """``count`` drawn futures, laid out like a forecast after a new first axis of draws.

        At each time they are spread as ``forecast_interval`` says. They also vary together as the
        model does, across series and times, so they give a band for a total or a maximum. For
        pandas, the draw is the first level of the index.

        >>> import numpy as np, tvar_jax as tv
        >>> data = np.random.default_rng(0).normal(size=(4, 300))
        >>> tv.fit(data, rank=4, dynamics="constant").simulate(7, count=100).shape
        (100, 4, 7)
        """
        self._probable("A simulation")
        steps, count = whole_number("steps", steps), whole_number("count", count)
        if isinstance(seed, bool) or not isinstance(seed, Integral) or not 0 <= int(seed) < 2**63:
            raise InputError(f"seed is {seed!r}. Give a whole number, 0 or more.")
        # Each trial has draws of its own.
        seeds = itertools.count(int(seed), -1 - 2**32)

        def task(
            state: State, layout: Layout, news: News | None, given: Brought
        ) -> tuple[Any, ...]:
            start = origin(state, layout, news, given, steps)
            draws = ahead.drawn(start, steps, count, next(seeds))
            return tuple(start.layout.data(draw, start.layout.n_times) for draw in draws)

        return as_draws(by_recording(self._whole, self._news(history), inputs, task))

    def one_step(self, new: Any, *, inputs: Any = None) -> Any:
        """Predict each time of ``new``, which continues the input, from earlier times only.

        The dynamics adapt as each time arrives. ``new`` may have gaps, and may begin after one.
        ``inputs`` are those of its times, unless they are among its columns.
        """
        self._identified("A forecast")
        return by_recording(
            self._whole, self._new(new), inputs, lambda *call: (later.one_step(*call),)
        )[0]

    def surprise(self, new: Any, *, inputs: Any = None) -> Any:
        """For each time of ``new``, −log10 of the chance of so large an error of ``one_step``.

        So 2 is passed at one time in a hundred, and 4 at one in ten thousand. All the series count
        together, and the chance allows for how widely recent errors have varied. It is NaN at a
        time with no value.
        """
        self._probable("A surprise")
        return by_recording(
            self._whole, self._new(new), inputs, lambda *call: (later.surprise(*call),)
        )[0]

    def update(self, new: Any, *, inputs: Any = None) -> Fit:
        """A new fit that has seen the later times of ``new`` too, with no refit.

        The modes, the sizes and the scaling stay. Times that were seen already are left out, and
        times that are skipped are gaps. Data without time labels follows the last time,
        unless it begins with eight or more times that the fit has seen.

        >>> import numpy as np, tvar_jax as tv
        >>> data = np.cos(0.3 * np.arange(100) + np.arange(8)[:, None])
        >>> fit = tv.fit(data[:, :80], rank=2, dynamics="smooth").update(data[:, 80:95])
        >>> np.allclose(fit.forecast(5), data[:, 95:], atol=0.01)
        True
        """
        self._probable("An update")
        if self._layout.has_trials:
            raise InputError(
                "A fit of trials has no one last time to go on from. Fit again with the new "
                "trials, or give newer data to forecast, as history=."
            )
        (call,) = calls(self._whole, self._new(new), inputs)
        assert call is not None
        return Fit(*later.updated(*call))

    def backtest(self, new: Any, steps: int, *, inputs: Any = None) -> pd.DataFrame:
        """How forecasts do on ``new``, which continues the input, from up to 60 origins in it.

        The table has a row for each step ahead. ``error`` is the root mean square over all the
        series, in the input's units. ``last_value`` is the same for repeating the last value, and
        ``coverage`` is the share of the values within the 90% interval.

        >>> import numpy as np, tvar_jax as tv
        >>> data = np.cos(0.3 * np.arange(100) + np.arange(8)[:, None])
        >>> fit = tv.fit(data[:, :80], rank=2, dynamics="constant")
        >>> fit.backtest(data[:, 80:], steps=2)[["error", "last_value"]].round(2).to_numpy()
        array([[0.  , 0.21],
               [0.  , 0.42]])
        """
        self._identified("A backtest")
        steps, news = whole_number("steps", steps), self._new(new)
        sums = [
            ahead.backtest_sums(*call, steps) for call in calls(self._whole, news, inputs) if call
        ]
        if not np.any(sums):
            raise InputError("Every value of the new data is missing. Give data that has values.")
        return ahead.backtest_table(np.sum(sums, axis=0))

    def coefficient(
        self, source: Any, target: Any, lag: int = 1, level: float = 0.9
    ) -> pd.DataFrame:
        """One entry of A_t over time: what one more unit of ``source`` adds to ``target`` later.

        Args:
            source: a series, by its label or position; or an input, by its name.
            target: a series.
            lag: the times from the one to the other. An input also acts at lag 0.
            level: the coverage of the band from ``lower`` to ``upper``, around the ``estimate``.

        >>> import numpy as np, tvar_jax as tv
        >>> data = np.random.default_rng(0).normal(size=(2, 500))
        >>> data[1, 1:] += 0.8 * data[0, :-1]
        >>> fit = tv.fit(data, rank=2, dynamics="constant")
        >>> band = fit.coefficient(0, 1, level=0.99).iloc[-1]
        >>> bool(0.7 < band["lower"] < 0.8 < band["upper"] < 1)
        True
        >>> fit.test_causality(0, 1).pvalue < 0.01 < fit.test_causality(1, 0).pvalue
        True
        """
        return self._reader.coefficient(source, target, lag, level)

    def response(
        self, source: Any, steps: int, at: Any = None, level: float = 0.9, orthogonal: bool = False
    ) -> Response:
        """The effect of a shock of one standard deviation, on its own time and ``steps`` more.

        Args:
            source: the series that has the shock; or an input, which is raised for one time.
            steps: how many later times to follow.
            at: the time whose operator and noise are taken, by default the last. The results are
                labelled with it and the times after it.
            level: the coverage of the band from ``lower`` to ``upper``.
            orthogonal: let the shock reach only later series at once, as a Cholesky factor does.
                By default every series has the error that usually goes with it.
        """
        return self._reader.response(source, steps, at, level, orthogonal)

    def influence(self, steps: int = 10, at: Any = None) -> pd.DataFrame:
        """Targets by sources: each source's share of the variance of a forecast over ``steps``.

        The shares are generalised (Pesaran and Shin), and each row adds up to 1. ``at`` is as in
        ``response``.
        """
        return self._reader.influence(steps, at)

    def connectedness(self, steps: int = 10) -> pd.Series:
        """Over time, the mean share of ``influence`` from other series (Diebold and Yilmaz)."""
        return self._reader.connectedness(steps)

    def test_constancy(self) -> Significance:
        """Test the null hypothesis that the operator never changes, nor does the level."""
        return self._reader.constancy()

    def test_causality(self, source: Any, target: Any) -> Significance:
        """Test the null hypothesis that ``source`` never helps to predict ``target`` (Granger)."""
        return self._reader.causality(source, target)

    def test_whiteness(self, lags: int = 10) -> Significance:
        """Test the null hypothesis that the modes' errors are unrelated to their last ``lags``."""
        return self._reader.whiteness(lags)

    def plot(self, kind: str = "modes", **options: Any) -> Figure:
        """Draw the fit by the function of ``tv.plot`` of that name, such as "oscillations"."""
        from tvar_jax import plot

        if kind not in FIGURES:
            raise InputError(f"kind is {kind!r}. Use one of {', '.join(map(repr, FIGURES))}.")
        return getattr(plot, kind)(self, **options)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one .npz, with no pickle, for ``tv.load``. A failure leaves ``path`` as it was."""
        store.write(self._state, self._layout, path)

    @functools.cached_property
    def _history(self) -> _dynamics.History:
        trials = _dynamics.Trials.of(self._layout.spans, self._layout.has_trials)
        model, earlier = self._identified("A history"), self._state.earlier is not None
        return _dynamics.History(operators_of(*self._whole), model, trials, by_regimes=earlier)

    @property
    def _whole(self) -> Recording:
        return Recording(self._state, self._layout)

    @functools.cached_property
    def _reader(self) -> Reader:
        self._probable("Reading the operator")
        return Reader(self._state, self._layout)

    def _ahead(self, steps: int, level: float | None, history: Any, inputs: Any) -> tuple[Any, ...]:
        self._identified("A forecast")
        steps = whole_number("steps", steps)

        def task(
            state: State, layout: Layout, news: News | None, given: Brought
        ) -> tuple[Any, ...]:
            start = origin(state, layout, news, given, steps)
            return tuple(ahead.forecast(start, operators_of(state, layout), steps, level))

        return by_recording(self._whole, self._news(history), inputs, task)

    def _without_inputs(self, data: Any) -> Any:
        names, trial = self.input_names, self._layout.trial_name
        return take_out(data, names, trial)[0] if holds(data, names) else data

    def _new(self, data: Any) -> News:
        return read_matching(self._state, self._layout, data)

    def _news(self, data: Any) -> News | None:
        return None if data is None else self._new(data)

    def _probable(self, what: str) -> core.Model:
        model = self._identified(what)
        if self._state.earlier:
            raise InputError(
                f"{what} needs a probability model, and this fit was saved in an earlier format, "
                "which holds none. Fit the data again."
            )
        return model

    @property
    def _record(self) -> RegimeRecord | TrialsRecord:
        self._identified("A change point")
        return self._part() if self._part else self._history.record

    def _identified(self, what: str) -> core.Model:
        if (model := self._state.model) is None:
            raise InputError(
                f"{what} needs the dynamics A_t, which the paper's model (dynamics='free') does "
                "not determine: each time has enough free numbers to fit any A_t. Fit with "
                "dynamics='smooth', 'switching' or 'auto' (--dynamics)."
            )
        return model


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that ``Fit.save`` or the command wrote, labels and all. Nothing is unpickled."""
    return Fit(*store.read(path))
