"""A fit of several trials as the fits of each, and their results as one."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tvar_jax import _dynamics
from tvar_jax._labels import Layout
from tvar_jax._result.new_data import News
from tvar_jax._result.state import State
from tvar_jax._support import InputError


class Recording(NamedTuple):
    """What a fit holds of one recording."""

    state: State
    layout: Layout
    history: _dynamics.History | None


def each_trial(whole: Recording) -> list[Recording | None]:
    """Those of each trial, with None for one that is too short for a step."""
    state, layout, history = whole
    d, record, found = layout.n_times - len(state.params.X), state.record, []
    for number, span in enumerate(layout.spans):
        steps = slice(span.start, span.stop - d)
        own = history and history.part(number)
        cut = state._replace(
            params=state.params._replace(X=state.params.X[steps]),
            record=record._replace(
                amplitudes=record.amplitudes[span], responses=record.responses[steps]
            ),
            tracker=own.model.tracker if own else None,
        )
        found.append(
            Recording(cut, layout.trial(number), own) if steps.stop > steps.start else None
        )
    return found


def pairs(whole: Recording, news: News | None) -> list[tuple[Recording, News | None] | None]:
    """Each recording with the newer data that goes on from it.

    If that is not the fit's own number of trials, each of its trials is a new recording.
    """
    if not whole.layout.has_trials:
        return [(whole, news)]
    trials = each_trial(whole)
    if news is None:
        return [trial and (trial, None) for trial in trials]
    matrix, layout = news
    parts = [
        News(matrix[:, span], layout.trial(k)) if span.stop > span.start else None
        for k, span in enumerate(layout.spans)
    ]
    last = next(filter(None, reversed(trials)))
    own = trials if len(parts) == len(trials) else [None] * len(parts)
    return [part and (trial or last, part) for trial, part in zip(own, parts, strict=True)]


def by_recording(
    whole: Recording, news: News | None, task: Callable[..., tuple[Any, ...]]
) -> tuple[Any, ...]:
    """The results of `task` for each recording and its newer data, on the axis of any trials."""
    results = [pair and task(*pair) for pair in pairs(whole, news)]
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
