"""A fit in a few lines."""

import textwrap

import numpy as np

from tvar_jax._dynamics import kind_of
from tvar_jax._labels import Layout
from tvar_jax._result.state import State
from tvar_jax._support import listing
from tvar_jax.core import Constant
from tvar_jax.core._params import has_level

_MOST_CYCLES = 6
_NEARLY_ALL = 0.98


def _choices(state: State, layout: Layout, order: int) -> list[tuple[str, str]]:
    """The rows on what penalised dynamics chose for themselves."""
    if (dynamics := state.dynamics) is None:
        return []
    unscaled = "not standardised" if layout.variables else "not rescaled"
    phrases = {
        "rank": f"rank {len(state.params.G)}",
        "order": f"order {order}",
        "center": "series centred",
        "standardize": "standardised" if _is_standardised(state, layout) else unscaled,
        "dynamics": f"a system that {kind_of(dynamics)}",
    }
    chosen = [text for name, text in phrases.items() if name in state.chosen.split()]
    memory = f"{state.params.V.shape[1]} states from the last {order:,} times"
    level = "; a level" * has_level(state.params)
    settings = f"ridge {dynamics.ridge:.3g}"
    if not isinstance(dynamics, Constant):
        settings = f"penalty {dynamics.penalty:.3g}, {settings}, time rank {dynamics.time_rank}"
    return [
        *[("chosen", ", ".join(chosen))] * bool(chosen),
        *[("memory", memory + level)] * (order > 1),
        ("settings", settings + level * (order == 1)),
    ]


def _cycles(cycles: np.ndarray | None, layout: Layout) -> str:
    if cycles is None:
        return "not worked out yet: see oscillations()"
    if not len(cycles):
        return "none stands above the noise"
    listed = ", ".join(
        f"{2 * np.pi * layout.step / frequency:.4g} ({100 * share:.2g}%)"
        for frequency, share in cycles[:_MOST_CYCLES]
    )
    more = ", and more" * (len(cycles) > _MOST_CYCLES)
    return f"periods in {layout.time_unit}: {listed.replace('1e+02%', '100%')}{more}"


def _forecasts(state: State) -> list[tuple[str, str]]:
    """The rows on how forecasts did on held-out times."""
    if (trial := state.held_out) is None:
        return []
    reach, parts = int(trial.horizons[-1]), []
    for steps in sorted({1, reach}):
        ours, last = trial.record(steps)
        parts.append(f"{ours:.2g} ({last:.2g}) over {steps} step{'s' * (steps > 1)}")
    rows = [("forecast", f"held-out error in deviations (the last value's): {', '.join(parts)}")]
    return rows + [("caution", "repeating the last value forecasts better")] * trial.loses(reach)


def _series(layout: Layout, kept: int) -> str:
    """What the data holds."""
    one, lengths = layout.recording, [span.stop - span.start for span in layout.spans]
    where = f" of a {' × '.join(map(str, one.space_shape))} grid" * (len(one.space_shape) > 1)
    if one.variables:
        where = f" of {listing([*map(str, one.variables)], 8)}"
    times = " to ".join(f"{length:,}" for length in sorted({min(lengths), max(lengths)}))
    trials = f"{len(lengths):,} trials of " * (layout.has_trials)
    text = f"{kept:,} series{where}{' at' if where else ' ×'} {trials}{times} times"
    if layout.time_unit != "steps":
        unit = layout.time_unit.removesuffix("s") if layout.step == 1 else layout.time_unit
        text += f", {layout.step:g} {unit} apart"
    if kept < layout.n_series:
        text += f"; {layout.n_series - kept:,} series with no value left out"
    return text


def _balance(state: State, layout: Layout) -> list[tuple[str, str]]:
    """The row on how several variables were weighed against each other."""
    factor, rows = state.scaling.factor, layout.variables
    if not rows:
        return []
    names = [", ".join(map(str, group)) for group in layout.unit_groups]
    if _is_standardised(state, layout):
        return [("balance", "each series is standardised")]
    if (factor == 1).all():
        reason = "they share one unit" if len(names) == 1 else "as given"
        return [("balance", f"the variables are not rescaled: {reason}")]
    factors = (factor[rows[group[0]].start] for group in layout.unit_groups)
    listed = "; ".join(f"{name} × {f:.3g}" for name, f in zip(names, factors, strict=True))
    return [("balance", f"each unit is scaled to the same variance for each variable: {listed}")]


def _is_standardised(state: State, layout: Layout) -> bool:
    factor = state.scaling.factor
    if not layout.variables:
        return bool((factor != 1).any())
    return any(np.ptp(factor[rows]) > 0 for rows in layout.variables.values())


def _shares(state: State) -> list[tuple[str, str]]:
    """The rows on how much each mode holds. Only a share about the mean is one of the variance."""

    def listed(shares: np.ndarray, about: str) -> str:
        each = ", ".join(f"{100 * share:.3g}%" for share in shares)
        return f"{each} by mode; {shares.sum():.2%} {about}"

    record = state.record
    if record.centered:
        return [("variance", listed(record.variance_share, "about the mean"))]
    rows = [("squares", listed(record.variance_share, "of the sum of squares about zero"))]
    return rows + [("variance", listed(record.centred_share, "about the mean"))] * bool(
        len(record.centred_share)
    )


def _hints(state: State, layout: Layout) -> list[tuple[str, str]]:
    """The rows on a first mode that says little."""
    record, first = state.record, np.asarray(state.params.W[:, 0], float) ** 2
    amplitude, hints = record.amplitudes[:, 0], []
    if not record.centered and amplitude.mean() ** 2 > _NEARLY_ALL * np.mean(amplitude**2):
        hints.append("mode 1 is little but the mean, which center=True takes out")
    alone = len(first) > 1 and first.max() > _NEARLY_ALL * first.sum()
    if alone and record.variance_share[0] > 0.9 and not _is_standardised(state, layout.recording):
        name = layout.describe(int(np.flatnonzero(state.scaling.kept)[first.argmax()]))
        hints.append(f"mode 1 is {name} alone: if its unit is large, use standardize=True")
    return [("hint", hint) for hint in hints]


def summary(
    state: State, layout: Layout, spiky: bool, cycles: np.ndarray | None, changes: str | None
) -> str:
    """What was fitted to what, what was chosen, and how much each mode explains."""
    record, dynamics = state.record, state.dynamics
    rank, order = state.params.W.shape[1], layout.n_times - len(state.params.X)
    rows = [("data", _series(layout, int(state.scaling.kept.sum())))]
    if source := layout.recording.time_source:
        rows.append(("times", f"from {source}"))
    rows += _balance(state, layout.recording)
    if record.missing_share:
        percent = 100 * record.missing_share
        rows.append(("missing", f"{percent:.{1 if percent >= 0.1 else 4}f}% of the values, filled"))
    if state.input_names:
        rows.append(("inputs", listing(list(state.input_names), 8)))
    name = "free" if dynamics is None else type(dynamics).__name__.lower()
    rows += _choices(state, layout.recording, order)
    rows += _shares(state)
    if dynamics:
        rows.append(("cycles", _cycles(cycles, layout)))
    if changes:
        rows.append(("changes", changes))
    rows += _forecasts(state)
    sweeps = len(np.unique(record.loss)) if dynamics else len(record.loss)
    rows.append(("loss", f"{state.loss[-1]:.6g} after {sweeps} sweep{'s' * (sweeps > 1)}"))
    if spiky:
        rows.append(
            ("caution", "the temporal modes are spikes: use amplitudes, or smooth dynamics")
        )
    rows += _hints(state, layout)
    lines = [
        textwrap.fill(text, 100, initial_indent=f"  {label:<9}", subsequent_indent=" " * 11)
        for label, text in rows
    ]
    return "\n".join([f"Fit of rank {rank}, order {order}, {name} dynamics", *lines])
