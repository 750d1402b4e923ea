"""Format 3: the name and the shape of every array of a saved fit, as docs/format.md lists them.

The names are those of the file. They stay as they are whatever the classes come to be called.
"""

from typing import Any

import numpy as np

from tvar_jax._forecasts import HeldOut
from tvar_jax._prepare import Completion, Scaling
from tvar_jax._result.state import Bounds, Memory, Record, State
from tvar_jax.core import Constant, Model, Params, Smooth, Switching
from tvar_jax.core._fitted import (
    Amplitudes,
    Belief,
    Search,
    Units,
    Volatility,
    on_amplitudes,
    untried,
)
from tvar_jax.core._inputs import Inputs, no_inputs
from tvar_jax.core._noise import Noise

# Any change here, or to the layout's arrays, needs a new version, a way to open the old one, and a
# saved fit of each version among the tests.
VERSION = 3

# Each group's arrays, in the order in which its tuple takes them. After a colon come the axes. A
# letter has one size throughout the file, and "*" is any.
GROUPS: dict[str, tuple[Any, str]] = {
    "scaling": (Scaling, "kept:N mean:N factor:N weight:N unit:"),
    "record": (
        Record,
        "loss:* amplitudes:TR responses:? variance_share:R missing:* missing_share: unexplained: "
        "level:* persistence: centered: centred_share:*",
    ),
    "bounds": (Bounds, "low: high: automatic:"),
    "params": (Params, "W:nR G:R* V:*R X:tR"),
    "completion": (Completion, "basis:nc mean:c covariance:cc noise:"),
    "model": (tuple, "W:nR bank:dm G:KRP X:tK remainder:d pooled:d opening:RR"),
    "noise": (Noise, "modes:RR loadings:nR own:n"),
    "volatility": (Volatility, "path:t rules:h recent:h"),
    "belief": (Belief, "path:tkk rates:t slices:QQ unforeseen:P"),
    "units": (Units, "mean:n weights:n size: middle:n reach:n"),
    "search": (Search, "penalty: ridge: loss:* rate: noise:RR"),
    "amplitudes": (Amplitudes, "values:TR ages:T held:T"),
    "inputs": (tuple, "values:Tq ages:T mean:q scale:q names:q"),
    "errors": (tuple, "usual:*"),
    "updates": (tuple, "changes:sRP doubts:sPP record:s trail:n*"),
    "result": (tuple, "log_likelihood: converged:"),
    "dynamics": (tuple, "kind: penalty: ridge: chosen:"),
    "memory": (tuple, "last:*nd present:T seen:* usual:*"),
    "totals": (tuple, "series:*"),
    "cycles": (tuple, "strongest:**"),
    "held_out": (HeldOut, "horizons:H errors:*H widths:H*"),
}
_MODEL = ("noise", "volatility", "belief", "units", "search", "amplitudes")
_KINDS = {"smooth": Smooth, "switching": Switching, "constant": Constant}


def _names(group: str) -> dict[str, str]:
    """The axes of each of its arrays."""
    return dict(f"{group}.{entry}".split(":") for entry in GROUPS[group][1].split())


def to_arrays(state: State) -> dict[str, Any]:
    """The arrays of a ``state``. One that is None is left out."""
    parts: dict[str, Any] = {name: getattr(state, name) for name in ("scaling", "record", "bounds")}
    if (model := state.model) and (dynamics := state.dynamics):
        kind, penalty = type(dynamics).__name__.lower(), float(model.search.penalty)
        penalty = penalty if kind == "constant" else dynamics.penalty
        parts |= {
            "model": model[:7],
            "result": model[-2:],
            "memory": state.memory and state.memory[:4],
        }
        parts |= {name: getattr(model, name) for name in _MODEL} | {"held_out": state.held_out}
        parts["totals"] = (state.totals,) if len(state.totals) else None
        parts["cycles"] = (state.cycles,)
        parts["errors"] = (model.latest.usual,)
        parts["inputs"] = (
            (*model.inputs, np.array(state.input_names)) if state.input_names else None
        )
        if state.memory and state.memory.trail.size:
            parts["updates"] = *model.latest[1:4], state.memory.trail
        parts["dynamics"] = kind, penalty, dynamics.ridge, state.chosen
    else:
        parts |= {"params": state.params, "completion": state.completion}
    return {
        name: value
        for group, part in parts.items()
        if part is not None
        for name, value in zip(_names(group), part, strict=True)
        if value is not None
    }


def _check_shapes(arrays: dict[str, np.ndarray], sizes: dict[str, int]) -> None:
    """Refuse arrays whose axes disagree with each other, or with the ``sizes`` given."""
    for name, axes in (item for group in GROUPS for item in _names(group).items()):
        if name in arrays and axes != "?":
            shape = arrays[name].shape
            known = [
                n if a == "*" else sizes.setdefault(a, n) for a, n in zip(axes, shape, strict=False)
            ]
            if len(shape) != len(axes) or tuple(known) != shape:
                raise ValueError(f"its arrays do not agree in shape, as {name} shows")
    d, R, K = sizes["T"] - sizes["t"], sizes["R"], sizes.get("K")
    if K is None:
        found = arrays["params.G"].shape[1], len(arrays["params.V"])
        agree = found == (R * R, d * sizes["n"])
    else:
        terms, q = sizes["P"] - 1 - sizes["m"] * R, sizes.get("q", 0)
        agree = [sizes[axis] for axis in "dkQ"] == [d, K - 1, K * sizes["P"]]
        agree &= terms > q and not terms % q if q else not terms
    if not agree:
        raise ValueError("its arrays do not agree in shape")


def from_arrays(arrays: dict[str, np.ndarray], n_series: int, n_times: int) -> State:
    """The inverse of ``to_arrays``, for data of that size."""

    def group(name: str, plain: bool = False) -> Any:
        values = [arrays.get(key) if key == "units.mean" else arrays[key] for key in _names(name)]
        values = [v.item() if plain and v is not None and not v.ndim else v for v in values]
        return tuple(values) if GROUPS[name][0] is tuple else GROUPS[name][0](*values)

    record, scaling, bounds = (group(name, True) for name in ("record", "scaling", "bounds"))
    sizes = {"N": n_series, "T": n_times, "n": int(scaling.kept.sum())}
    if "dynamics.kind" not in arrays:
        completion = group("completion", True) if "completion.basis" in arrays else None
        state = State(group("params"), record, scaling, completion, bounds)
        _check_shapes(arrays, sizes)
        return state
    _check_shapes(arrays, sizes)
    memory, G, names = Memory(*group("memory")), arrays["model.G"], ()
    window = (memory.last[-1] / arrays["units.size"]).astype(G.dtype)
    inputs, latest = no_inputs(G.dtype), untried(window, G, arrays["errors.usual"])
    if "inputs.names" in arrays:
        inputs, names = Inputs(*group("inputs")[:4]), tuple(arrays["inputs.names"].tolist())
    if "updates.trail" in arrays:
        changes, doubts, scores, trail = group("updates")
        latest = latest._replace(changes=changes, doubts=doubts, record=scores)
        memory = memory._replace(trail=trail)
    model = Model._make([*group("model"), *map(group, _MODEL), inputs, latest, *group("result")])
    kind, penalty, ridge, chosen = group("dynamics", True)
    settings = (ridge,) if kind == "constant" else (penalty, ridge, len(model.G))
    held_out = group("held_out") if "held_out.horizons" in arrays else None
    found = arrays.get("totals.series", np.zeros(0, int)), arrays.get("cycles.strongest")
    rest = _KINDS[kind](*settings), model, memory, chosen, held_out, None, names, *found
    return State(on_amplitudes(model), record, scaling, None, bounds, *rest)
