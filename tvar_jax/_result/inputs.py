"""A fit's outside inputs at any times: those that it remembers, and those that a call brings."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tvar_jax._dynamics import Trials
from tvar_jax._forecasts import Drive
from tvar_jax._labels import Layout, Supplied, default_names, lengths_wanted, read_inputs
from tvar_jax._result.new_data import News
from tvar_jax._result.state import State
from tvar_jax._support import InputError, listing, quoted
from tvar_jax.core._inputs import MOST_DELAYS

Brought = tuple[Supplied, ...]  # for one recording: the columns of the new data, and the argument


class Schedule(NamedTuple):
    """Runs of values (k, Q), each with its first position on a ``layout``. Later runs prevail."""

    runs: list[tuple[int, np.ndarray]]
    names: Sequence[str]
    layout: Layout
    steps: int  # that are asked for after the layout's last time

    def known(self, start: int, stop: int) -> np.ndarray:
        found = np.full((stop - start, len(self.names)), np.nan)
        for first, values in self.runs:
            low, high = max(start, first), min(stop, first + len(values))
            if low < high:
                part = values[low - first : high - first]
                np.copyto(found[low - start : high - start], part, where=~np.isnan(part))
        return found

    def between(self, start: int, stop: int) -> np.ndarray:
        """The values (stop − start, Q), and zero where there is none."""
        return np.nan_to_num(self.known(start, stop), posinf=0, neginf=0)

    def require(self, start: int, needed: np.ndarray) -> None:
        """Refuse inputs that lack a value at a time that is ``needed`` (k,), from ``start`` on."""
        lacking = ~np.isfinite(self.known(start, start + len(needed))) & needed[:, None]
        if lacking.any():
            time, number = np.argwhere(lacking)[0]
            raise InputError(
                f"The input {quoted(self.names[number])} has no finite value at time "
                f"{self.layout.name_time(start + time)}, the first of "
                f"{lacking.any(axis=1).sum():,} that lack one. Give inputs= (--inputs) a value at "
                f"each time of the data{' and of the forecast' * bool(self.steps)}. "
                f"{lengths_wanted(self.layout.n_times, self.steps)}"
            )

    def drive(self, state: State, end: int, steps: int) -> Drive:
        """What a run of that many ``steps`` from the position ``end`` reads."""
        runner = state.runner
        reach = runner.recalled + runner.order + MOST_DELAYS
        return Drive(self.between(end - reach, end), self.between(end, end + steps))


def fitted_inputs(
    inputs: Any, layout: Layout, held: np.ndarray
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The values (Q, T) and names of the ``inputs`` of data whose times ``held`` (T,) a value.

    At a time with no data, an input that has no value is taken at its mean.
    """
    found = read_inputs(inputs, layout)
    names, parts = found[0].names or default_names(found[0].values.shape[1]), []
    if len(set(names)) < len(names):
        raise InputError(
            f"Two inputs share a name: {listing([*map(quoted, names)], 8)}. Rename one."
        )
    for number, (each, span) in enumerate(zip(found, layout.spans, strict=True)):
        own = layout.trial(number)
        schedule = Schedule([(each.first(own, 0), each.values)], names, own, 0)
        try:
            schedule.require(0, held[span])
        except InputError as error:
            trial = f"In trial {quoted(layout.label(number))}: " if layout.has_trials else ""
            raise InputError(f"{trial}{error}") from None
        parts.append(schedule.known(0, own.n_times))
    values = np.concatenate(parts)
    known = np.isfinite(values)
    return np.where(known, values, values.mean(axis=0, where=known)).T, names


def brought(state: State, layout: Layout, columns: Any, inputs: Any) -> list[Brought]:
    """For each of the ``layout``'s spans, the inputs in new data's ``columns``, and others."""
    if inputs is not None and not state.input_names:
        raise InputError("This fit has no inputs. Leave them out here, or fit with inputs=.")
    given = [
        read_inputs(each, layout, state.input_names)
        for each in (columns, inputs)
        if each is not None
    ]
    return list(zip(*given, strict=True)) or [()] * len(layout.spans)


def schedule_of(
    state: State, layout: Layout, offset: int, given: Brought, steps: int = 0
) -> Schedule:
    """In the model's units, on a ``layout`` that begins at the fit's position ``offset``."""
    assert state.model is not None
    inputs = state.model.inputs
    runs = [(each.first(layout, steps), inputs.inward(each.values.T)) for each in given]
    return Schedule([(-offset, inputs.values), *runs], state.input_names, layout, steps)


def driven(state: State, layout: Layout, news: News, inputs: Any) -> State:
    """The ``state`` of a fit with that ``layout``, but with the inputs of other data."""
    (matrix, own, columns), model = news, state.model
    given = brought(state, own, columns, inputs)
    if model is None or not state.input_names:
        return state
    offset, parts = None if own.has_trials else layout.offset(own), []
    for number, span in enumerate(own.spans):
        # Data that labels do not place among the fit's times is taken to follow them.
        first = layout.n_times if offset is None else offset
        schedule = schedule_of(state, own.trial(number), first, given[number])
        schedule.require(0, ~np.isnan(matrix[:, span]).all(axis=0))
        parts.append(schedule.between(0, span.stop - span.start))
    ages = Trials.of(own.spans, own.has_trials).ages.astype(float)
    inputs = model.inputs._replace(values=np.concatenate(parts), ages=ages)
    return state._replace(model=model._replace(inputs=inputs))
