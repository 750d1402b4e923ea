"""A fit of several trials as the fits of each, and their results as one."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tvar_jax import _dynamics
from tvar_jax._labels import Layout
from tvar_jax._result.inputs import Brought, brought
from tvar_jax._result.new_data import News
from tvar_jax._result.state import State
from tvar_jax._support import InputError
from tvar_jax.core._guesses import observed_times


class Recording(NamedTuple):
    """What a fit holds of one recording."""

    state: State
    layout: Layout


def operators_of(state: State, layout: Layout) -> _dynamics.Operators:
    """The operators of a fit that has a model, with the amplitudes on which they act."""
    if state.earlier:
        return state.earlier.operators
    assert state.model
    assert state.memory
    assert state.dynamics
    record, size, R = state.record, float(state.model.units.size), len(state.params.G)
    return _dynamics.Operators(
        state.params,
        state.dynamics,
        size,
        record.amplitudes / size,
        observed_times(state.memory.present, R),
        _dynamics.Trials.of(layout.spans, layout.has_trials).ages,
    )


def _cut(state: State, number: int, span: slice, steps: slice) -> State:
    """The state of the trial of that ``number``, with those times and steps."""
    record, model, memory = state.record, state.model, state.memory
    responses = record.responses[steps] if record.responses.size else record.responses
    record = record._replace(amplitudes=record.amplitudes[span], responses=responses)
    state = state._replace(params=state.params._replace(X=state.params.X[steps]), record=record)
    if model is None or memory is None:
        return state
    model = _dynamics.at_times(model, steps, span)
    recent = np.full_like(model.volatility.recent, model.volatility.path[-1])
    return state._replace(
        model=model._replace(volatility=model.volatility._replace(recent=recent)),
        memory=memory._replace(last=memory.last[[number]], present=memory.present[span]),
        cycles=None,
        earlier=state.earlier and state.earlier.trial(number),
    )


def each_trial(whole: Recording) -> list[Recording | None]:
    """Those of each trial, with None for one that is too short for a step."""
    state, layout = whole
    d = layout.n_times - len(state.params.X)
    return [
        Recording(_cut(state, k, span, slice(span.start, span.stop - d)), layout.trial(k))
        if span.stop - span.start > d
        else None
        for k, span in enumerate(layout.spans)
    ]


def _pairs(whole: Recording, news: News | None) -> list[tuple[Recording, News | None] | None]:
    """Each recording with the newer data that goes on from it.

    If that is not the fit's own number of trials, each of its trials is a new recording.
    """
    if not whole.layout.has_trials:
        return [(whole, news)]
    trials = each_trial(whole)
    if news is None:
        return [trial and (trial, None) for trial in trials]
    matrix, layout, _ = news
    parts = [
        News(matrix[:, span], layout.trial(k)) if span.stop > span.start else None
        for k, span in enumerate(layout.spans)
    ]
    last = next(filter(None, reversed(trials)))
    own = trials if len(parts) == len(trials) else [None] * len(parts)
    return [part and (trial or last, part) for trial, part in zip(own, parts, strict=True)]


def calls(
    whole: Recording, news: News | None, inputs: Any
) -> list[tuple[State, Layout, Any, Brought] | None]:
    """For each recording: its fit, its newer data if any, and the ``inputs`` that go with those."""
    layout, columns = (whole.layout, None) if news is None else news[1:]
    given = brought(whole.state, layout, columns, inputs)
    pairs = zip(_pairs(whole, news), given, strict=True)
    return [pair and (*pair[0], pair[1], own) for pair, own in pairs]


def by_recording(
    whole: Recording, news: News | None, inputs: Any, task: Callable[..., tuple[Any, ...]]
) -> tuple[Any, ...]:
    """The results of `task` for each of those `calls`, on the axis of any trials."""
    results = [call and task(*call) for call in calls(whole, news, inputs)]
    layout = whole.layout if news is None else news.layout
    if not any(results):
        raise InputError("Every value of the new data is missing. Give data that has values.")
    model = next(filter(None, results))
    if not layout.has_trials:
        return model
    return tuple(
        layout.ahead([result[k] if result else model[k] * np.nan for result in results])
        for k in range(len(model))
    )
