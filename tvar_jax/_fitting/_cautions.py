"""What a user should be warned of once a fit or a forecast is made."""

from collections.abc import Iterator

import numpy as np

from tvar_jax import _dynamics
from tvar_jax._fitting._intake import Intake
from tvar_jax._fitting._settings import Settings
from tvar_jax._fitting._spikes import fit_spike_share, spike_warning
from tvar_jax._fitting._state import State
from tvar_jax._labels import Layout
from tvar_jax._outlook import Forecaster
from tvar_jax._prepare._wild import Readings

_WEAKEST_SINGLE_SHARE = 1e-10
_MOST_NAMED = 3


def wild(layout: Layout, readings: Readings) -> str:
    """The warning that names wild readings."""
    count, named = len(readings[0]), zip(*(part[:_MOST_NAMED] for part in readings), strict=True)
    places = ", ".join(layout.describe(int(series), int(time)) for series, time in named)
    more = f" and {count - _MOST_NAMED:,} more" * (count > _MOST_NAMED)
    return (
        f"Wild reading{'s' * (count > 1)} taken for {'gaps' if count > 1 else 'a gap'}, so as not "
        f"to spoil the rest: {places}{more}. Correct or remove what is an error. A leap "
        "that the next reading bears out is kept."
    )


def losing(forecaster: Forecaster, steps: int) -> str:
    """The warning for a forecast that did worse than the last value."""
    ours, last = forecaster.record(steps)
    return (
        f"On held-out times, repeating the last value did better than this forecast: its error "
        f"over {steps:,} step{'s' * (steps > 1)} was {last:.3g} deviations, and ours {ours:.3g}. "
        "Prefer the last value, or fit a longer record."
    )


def cautions(
    state: State,
    layout: Layout,
    settings: Settings,
    intake: Intake,
    history: _dynamics.History | None,
) -> Iterator[str]:
    """The warnings for a new fit."""
    if len(intake.wild[0]):
        yield wild(layout, intake.wild)
    low, high, _ = state.bounds
    seen = intake.survey.counts > 0
    least, most = intake.survey.low[seen].min(), intake.survey.high[seen].max()
    if least < low or most > high:
        yield (
            f"The data runs from {least:.6g} to {most:.6g}, beyond the bounds {low:g} and "
            f"{high:g}, within which forecasts and fills will stay. Check the bounds."
        )
    if share := fit_spike_share(state):
        yield spike_warning(share)
    if settings.dtype == "float32" and state.record.variance_share.min() < _WEAKEST_SINGLE_SHARE:
        yield (
            f"Of the {len(state.params.G)} modes, some are under 1e-5 of the data, and float32 "
            "cannot tell them from rounding. Use dtype='float64', center=True or a lower rank."
        )
    if len(drowned := intake.drowned):
        yield (
            f"{len(drowned):,} of the series, such as {layout.describe(int(drowned[0]))}, vary "
            "less than a thirtieth as much as the largest, so the dynamics and their spectrum all "
            "but ignore them. If the series differ in their units, use standardize=True."
        )
    if history and "order" not in settings.automatic and (lost := history.overlooked()):
        periods = (2 * np.pi * layout.step / cycle.exponent.imag for cycle in lost[:_MOST_NAMED])
        yield (
            f"At order {history.model.order} the spectrum misses what the data shows: oscillation "
            f"at {', '.join(f'{period:.4g}' for period in periods)} {layout.time_unit}. Its "
            "periods and growth rates, and forecasts, will mislead. Use order='auto'."
        )
