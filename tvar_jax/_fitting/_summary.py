"""A fit in a few lines."""

import textwrap

from tvar_jax._fitting._state import State
from tvar_jax._labels import Layout


def summary(state: State, layout: Layout, spiky: bool) -> str:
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
    name = "free"
    if dynamics is not None:
        name = type(dynamics).__name__.lower()
        chosen = f"penalty {dynamics.penalty:.3g}, ridge {dynamics.ridge:.3g}"
        rows.append(("settings", f"{chosen}, time rank {dynamics.time_rank}"))
    shares = ", ".join(f"{100 * share:.3g}%" for share in record.variance_share)
    about = "the mean" if record.centered else "zero"
    rows.append(("variance", f"{shares} by mode; {record.variance_share.sum():.2%} about {about}"))
    rows.append(("loss", f"{state.loss[-1]:.6g} after {len(record.loss)} sweeps"))
    if spiky:
        rows.append(
            ("caution", "the temporal modes are spikes: use amplitudes, or smooth dynamics")
        )
    lines = [
        textwrap.fill(text, 100, initial_indent=f"  {label:<9}", subsequent_indent=" " * 11)
        for label, text in rows
    ]
    return "\n".join([f"Fit of rank {rank}, order {order}, {name} dynamics", *lines])
