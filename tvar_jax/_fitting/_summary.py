"""A fit in a few lines."""

import textwrap

import numpy as np

from tvar_jax._dynamics import kind_of
from tvar_jax._fitting._oscillations import Oscillations
from tvar_jax._fitting._state import State
from tvar_jax._labels import Layout
from tvar_jax.core._params import has_level

_MOST_CYCLES = 6


def _choices(state: State, order: int) -> list[tuple[str, str]]:
    """The rows on what penalised dynamics chose for themselves."""
    if state.model is None or (choices := state.choices) is None:
        return []
    _, dynamics, tracker, _ = state.model
    centre = "about zero" if choices.about_zero else "centred"
    phrases = {
        "rank": f"rank {len(state.params.G)}",
        "order": f"order {order}",
        "center": f"series {centre}",
        "standardize": "standardised" if (state.scaling.factor != 1).any() else "not rescaled",
        "dynamics": f"a system that {kind_of(dynamics)}",
    }
    chosen = [text for name, text in phrases.items() if name in choices.automatic.split()]
    memory = f"{state.params.V.shape[1]} states from the last {order:,} times"
    if tracker.recent < order:
        memory += f", {tracker.recent} of them in full and the rest through the lasting cycles"
    level = "; a level" * has_level(state.params)
    settings = f"penalty {dynamics.penalty:.3g}, ridge {dynamics.ridge:.3g}"
    return [
        *[("chosen", ", ".join(chosen))] * bool(chosen),
        *[("memory", memory + level)] * (order > 1),
        ("settings", f"{settings}, time rank {dynamics.time_rank}" + level * (order == 1)),
    ]


def _cycles(cycles: Oscillations) -> str:
    if not len(cycles):
        return "none stands above the noise"
    pairs = zip(cycles.period[:_MOST_CYCLES], cycles.share, strict=False)
    listed = ", ".join(f"{period:.4g} ({100 * share:.2g}%)" for period, share in pairs)
    more = f", and {len(cycles) - _MOST_CYCLES} more" * (len(cycles) > _MOST_CYCLES)
    return f"periods in {cycles.unit}: {listed.replace('1e+02%', '100%')}{more}"


def _forecasts(state: State) -> list[tuple[str, str]]:
    """The rows on how forecasts did on held-out times."""
    if (forecaster := state.forecaster) is None:
        return []
    reach, parts = int(forecaster.knots[-1]), []
    for steps in sorted({1, reach}):
        ours, last = forecaster.record(steps)
        parts.append(f"{ours:.2g} ({last:.2g}) over {steps} step{'s' * (steps > 1)}")
    rows = [("forecast", f"held-out error in deviations (the last value's): {', '.join(parts)}")]
    return rows + [("caution", "repeating the last value forecasts better")] * forecaster.loses(
        reach
    )


def summary(state: State, layout: Layout, spiky: bool, cycles: Oscillations | None) -> str:
    """What was fitted to what, what was chosen, and how much each mode explains."""
    record, scaling, dynamics = state.record, state.scaling, state.dynamics
    kept, T = int(scaling.kept.sum()), layout.n_times
    rank, order = state.params.W.shape[1], T - len(state.params.X)
    grid = f" of a {' × '.join(map(str, layout.space_shape))} grid" * (len(layout.space_shape) > 1)
    data = f"{kept:,} series{grid}{' at' if grid else ' ×'} {T:,} times"
    if layout.time_unit != "steps":
        unit = layout.time_unit.removesuffix("s") if layout.step == 1 else layout.time_unit
        data += f", {layout.step:g} {unit} apart"
    if kept < layout.n_series:
        data += f"; {layout.n_series - kept:,} series with no value left out"
    rows = [("data", data)]
    if record.missing_share:
        percent = 100 * record.missing_share
        rows.append(("missing", f"{percent:.{1 if percent >= 0.1 else 4}f}% of the values, filled"))
    name = "free" if dynamics is None else type(dynamics).__name__.lower()
    rows += _choices(state, order)
    shares = ", ".join(f"{100 * share:.3g}%" for share in record.variance_share)
    about = "the mean" if record.centered else "zero"
    rows.append(("variance", f"{shares} by mode; {record.variance_share.sum():.2%} about {about}"))
    if cycles is not None:
        rows.append(("cycles", _cycles(cycles)))
    rows += _forecasts(state)
    sweeps = len(np.unique(record.loss)) if dynamics else len(record.loss)
    rows.append(("loss", f"{state.loss[-1]:.6g} after {sweeps} sweep{'s' * (sweeps > 1)}"))
    if spiky:
        rows.append(
            ("caution", "the temporal modes are spikes: use amplitudes, or smooth dynamics")
        )
    lines = [
        textwrap.fill(text, 100, initial_indent=f"  {label:<9}", subsequent_indent=" " * 11)
        for label, text in rows
    ]
    return "\n".join([f"Fit of rank {rank}, order {order}, {name} dynamics", *lines])
