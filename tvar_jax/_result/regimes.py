"""The questions that a fit takes about its regimes, and their table."""

from __future__ import annotations

from numbers import Integral, Real
from typing import Any

import numpy as np

from tvar_jax._labels import Layout
from tvar_jax._regimes import Change, Question, Stretches, most_changed
from tvar_jax._result.state import State
from tvar_jax._result.trials import operators_of
from tvar_jax._support import InputError, pd

_MOST_NAMED = 4  # changes in a summary


def question(count: Any = None, threshold: Any = 1, noise: Any = False) -> Question:
    """Those arguments, checked."""
    if count is not None and (
        isinstance(count, bool) or not isinstance(count, Integral) or count < 0
    ):
        raise InputError(f"count is {count!r}. Give a whole number, 0 or more, or None.")
    if isinstance(threshold, bool) or not (
        isinstance(threshold, Real) and 0 < float(threshold) < np.inf
    ):
        raise InputError(
            f"threshold is {threshold!r}. Give a number above 0: under 1 for more changes, or over "
            "1 for fewer."
        )
    if count is not None and threshold != 1:
        raise InputError("count and threshold both say how many changes to give. Leave one out.")
    if not isinstance(noise, bool | np.bool_):
        raise InputError(f"noise is {noise!r}. Give True or False.")
    return Question(None if count is None else int(count), float(threshold), bool(noise))


def over_time(chances: np.ndarray, layout: Layout, name: str = "change_probability") -> Any:
    """The ``chances`` (T,) on the input's time labels, and in its kind."""

    def only(labelled: Any) -> Any:
        if isinstance(labelled, list):
            return [only(each) for each in labelled]
        if isinstance(labelled, np.ndarray):
            return labelled[..., 0]
        if isinstance(labelled, pd.DataFrame):
            return labelled.iloc[:, 0].rename(name)
        return labelled.isel({labelled.dims[-1]: 0}, drop=True).rename(name)

    return only(layout.temporal(chances[:, None], 0))


def series_of(change: Change, state: State, layout: Layout) -> str:
    """The series that changed most, each with its direction."""
    size = operators_of(state, layout).size
    kept, W = np.flatnonzero(state.scaling.kept), np.asarray(state.params.W, float)
    found = most_changed(change, W, state.record.unexplained / size**2)
    return ", ".join(f"{layout.recording.series_label(int(kept[row]))} {way}" for row, way in found)


def table(found: Stretches, state: State, layout: Layout) -> pd.DataFrame:
    """A row for each regime."""
    edges, (earliest, latest) = found.edges, found.bounds.T
    places = {"start": edges[:-1], "end": edges[1:] - 1, "earliest": earliest, "latest": latest}
    times = {name: list(layout.time_labels(at)) for name, at in places.items()}
    first = {}
    if layout.has_trials:
        first = {"trial": [trial for trial, _ in times["start"]]}
        times = {name: [time for _, time in own] for name, own in times.items()}
    return pd.DataFrame(
        first
        | {name: times[name] for name in ("start", "end")}
        | {"kind": found.kind, "strength": found.strength}
        | {"changed": [each and each.name for each in found.changes]}
        | {name: times[name] for name in ("earliest", "latest")}
        | {"series": [each and series_of(each, state, layout) for each in found.changes]}
    )


def in_words(regimes: pd.DataFrame) -> str:
    """The strongest changes of a ``table``, in the order of time."""
    changes = regimes[regimes["strength"].notna()]
    named = [
        f"at {str(row['start']).removesuffix(' 00:00:00')}"
        + (f" of trial {row['trial']}" if "trial" in row else "")
        + f", in {row['changed']} ({row['series']})"
        for _, row in changes.nlargest(_MOST_NAMED, "strength").sort_index().iterrows()
    ]
    more = len(changes) - len(named)
    return "; ".join([*named, *[f"and {more} more"] * (more > 0)]) or "none"
