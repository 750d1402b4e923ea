"""What a user should be warned of once a fit is made."""

from collections.abc import Iterator

import numpy as np

from tvar_jax import _dynamics
from tvar_jax._fit.intake import Intake
from tvar_jax._fit.settings import Settings
from tvar_jax._labels import Layout
from tvar_jax._prepare import swamping
from tvar_jax._result import State, fit_spike_share, operators_of, spike_warning, wild_warning

_WEAKEST_SINGLE_SHARE = 1e-10
_MOST_NAMED = 3


def cautions(state: State, layout: Layout, settings: Settings, intake: Intake) -> Iterator[str]:
    """The warnings for a new fit."""
    if len(intake.wild[0]):
        yield wild_warning(layout, intake.wild)
    if (
        intake.streamed
        and state.model
        and len(wild := swamping(intake.survey, intake.scaling.gain))
    ):
        yield (
            f"A few readings, such as the furthest of {layout.describe(int(wild[0]))}, hold nearly "
            "all the variance, and streamed data is not searched for wild readings. If they are "
            "errors, correct them, or load the data with stream=False."
        )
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
    if state.model is None or "order" in settings.automatic or state.input_names:
        return
    if lost := _dynamics.overlooked(operators_of(state, layout), intake.trials):
        periods = (2 * np.pi * layout.step / frequency for frequency in lost[:_MOST_NAMED])
        yield (
            f"At order {settings.order} the spectrum misses what the data shows: oscillation "
            f"at {', '.join(f'{period:.4g}' for period in periods)} {layout.time_unit}. Its "
            "periods and growth rates, and forecasts, will mislead. Use order='auto'."
        )
