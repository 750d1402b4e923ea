"""The jobs of the command. Each checks where it will write before it starts to work."""

import contextlib
import inspect
from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import tvar_jax as tv
from tvar_jax._command import flags, outputs, staging
from tvar_jax._command.csv import modes_table, write_csv
from tvar_jax._command.messages import with_flags
from tvar_jax._command.weights import read_weights
from tvar_jax._labels import holds
from tvar_jax._read.base import FILES, expand
from tvar_jax._support import FIGURES, InputError

_FIT_SETTINGS = (
    "rank",
    "order",
    "sweeps",
    "cg_steps",
    "center",
    "standardize",
    "weights",
    "bounds",
    "time_axis",
    "trial_axis",
    "dtype",
    "progress",
)
_FIGURE_OPTIONS = (
    "steps",
    "level",
    "series",
    "trial",
    "inputs",
    "source",
    "target",
    "lag",
    "at",
    "history",
)
_DEMO_RANK = 7
_FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")


def fit(arguments: Namespace) -> None:
    """Read the files, fit them and write the results."""
    settings = _given(arguments, *_FIT_SETTINGS)
    dynamics = _dynamics(arguments)
    inputs = [Path(path) for path in expand(arguments.files)]
    if arguments.weights not in (None, "coslat"):
        inputs.append(Path(arguments.weights).expanduser())
        settings["weights"] = read_weights(inputs[-1])
    apart = [Path(text).expanduser() for text in arguments.inputs or ()]
    apart = apart if len(apart) == 1 and apart[0].is_file() else []
    inputs += apart
    staging.check(arguments.out, outputs.possible_names(dynamics == "free"), inputs)
    data = tv.read(arguments.files, **flags.options(arguments))
    if arguments.inputs:
        settings["inputs"] = tv.read(apart[0]) if apart else _column_names(data, arguments.inputs)
    if not hasattr(data, "attrs") and arguments.time_axis is None:
        # Frames of a film are as smooth across as in time, so no check could notice a mistake.
        print(f"Time is the last axis of this {data.shape} array; --time-axis names another.")
    if arguments.trial_axis == FILES:
        settings.pop("time_axis", None)  # Reading has used it, and has named that axis.
    _publish(tv.fit(data, dynamics=dynamics, **settings), arguments.out, inputs)


def _column_names(data: Any, texts: Sequence[str]) -> list[str]:
    """A comma parts names, unless it is in one."""
    parts = ([text] if holds(data, [text]) else map(str.strip, text.split(",")) for text in texts)
    return [name for part in parts for name in part]


def demo(arguments: Namespace) -> None:
    """Simulate a flow, fit it and write the results."""
    staging.check(arguments.out, outputs.possible_names(free=True), [])
    print(
        "Simulating the flow past a cylinder, which sheds twice as fast from time 50.", flush=True
    )
    flow = tv.datasets.cylinder_wake(spliced=True, coarse=True)
    _publish(tv.fit(flow, _DEMO_RANK), arguments.out, [])


def forecast(arguments: Namespace) -> None:
    """Write the forecast of a saved fit."""
    files, reading = arguments.history, _for_history(arguments)
    read = _files(files, arguments.inputs)
    with _one_output(arguments, (".csv", ".nc"), read) as (saved, path):
        history = _newer(saved, files, reading) if files else None
        inputs = _later_inputs(saved, arguments.inputs)
        outputs.write_forecast(saved, arguments.steps, arguments.level, history, inputs, path)


def _for_history(arguments: Namespace, *taken: str) -> dict[str, Any]:
    """The options for reading --history, less those that are `taken` for another purpose."""
    reading = {name: value for name, value in flags.options(arguments).items() if name not in taken}
    if reading and not arguments.history:
        flag = next(iter(reading)).replace("_", "-")
        raise InputError(f"--{flag} says how to read newer data. Name that with --history.")
    return reading


def update(arguments: Namespace) -> None:
    """Take newer data into a saved fit. The old file is whole until the new one replaces it."""
    source = _fit_file(arguments.fit)
    out = arguments.out or source
    staging.check(out.parent, [out.name], _files(arguments.files, arguments.inputs))
    if arguments.out and out.suffix.lower() != ".npz":
        raise InputError(f"--out {out} must end in .npz.")
    before = staging.identity(source)
    saved = tv.load(source)
    new = _newer(saved, arguments.files, flags.options(arguments))
    later = saved.update(new, inputs=_later_inputs(saved, arguments.inputs))
    with staging.staged(out.parent) as folder:
        later.save(folder / out.name)
        if staging.is_input(out, [source]) and staging.identity(source) != before:
            raise InputError(f"Another program changed {source} meanwhile. Run this update again.")
    old, now = (each.layout.n_times for each in (saved, later))
    last = later.layout.name_time(now - 1)
    print(f"Added {now - old:,} time{'s' * (now - old != 1)}, up to {last}.")
    print(f"Wrote {out}")


def influence(arguments: Namespace) -> None:
    """Print a saved fit's shares of targets by sources, and write them if asked."""
    with contextlib.ExitStack() as stack:
        if arguments.out:
            saved, path = stack.enter_context(_one_output(arguments, (".csv",)))
        else:
            saved, path = tv.load(_fit_file(arguments.fit)), None
        table = saved.influence(**_options(saved, arguments, "steps", "at"))
        print(outputs.influence_in_words(table))
        if path:
            write_csv(table, path)


def plot(arguments: Namespace) -> None:
    """Draw a saved fit."""
    names = _given(arguments, *_FIGURE_OPTIONS)
    for name in names:
        kinds = [
            kind for kind in FIGURES if name in inspect.signature(getattr(tv.plot, kind)).parameters
        ]
        if name == "trial" and arguments.kind == "modes":
            raise InputError(
                "The figure of the modes has all the trials. Leave out --trial, or add --kind."
            )
        if arguments.kind not in kinds:
            subject = "forecasts" if kinds[0] == "forecast" else "other figures"
            raise InputError(f"--{name} is for {subject}. Add --kind {' or '.join(kinds)}.")
    files, reading = arguments.history, _for_history(arguments, "series")
    with _one_output(arguments, _FIGURE_SUFFIXES, _files(files, arguments.inputs)) as (saved, path):
        options = _options(saved, arguments, "title", *names)
        if files:
            options |= {"history": _newer(saved, files, reading), "from_history": True}
        outputs.write_figure(saved.plot(arguments.kind, **options), path)


def _options(saved: "tv.Fit", arguments: Namespace, *names: str) -> dict[str, Any]:
    """Those that were given, as the fit's methods take them."""

    def source(text: str) -> Any:
        return text if text in saved.input_names else _series_key(saved, text)

    def time(text: str) -> Any:
        trial, _, rest = text.partition(",")
        return (trial, _number_or_text(rest)) if saved.layout.has_trials else _number_or_text(text)

    readers: dict[str, Any] = {
        "series": lambda texts: [_series_key(saved, text) for text in texts],
        "source": source,
        "target": source,
        "at": time,
        "inputs": lambda path: _later_inputs(saved, path),
    }
    given = _given(arguments, *names).items()
    return {name: readers[name](value) if name in readers else value for name, value in given}


def _files(patterns: Sequence[str] | None, other: Path | None) -> list[Path]:
    return [Path(path) for path in (expand(patterns) if patterns else [])] + (
        [other] if other else []
    )


def _fit_file(path: Path) -> Path:
    return path / outputs.FIT_FILE if path.is_dir() else path


def _newer(saved: "tv.Fit", files: Sequence[str], reading: dict[str, Any]) -> Any:
    return tv.read(files, **_as_fitted(saved, len(expand(files))) | reading)


def _later_inputs(saved: "tv.Fit", path: Path | None) -> Any:
    if path is not None and not saved.input_names:
        raise InputError("This fit has no inputs. Leave out --inputs, or fit again with it.")
    return path and tv.read(path)


def _as_fitted(saved: "tv.Fit", n_files: int) -> dict[str, Any]:
    """The options with which newer data is read like the fit's own."""
    layout, options = saved.layout, dict[str, Any]()
    if layout.has_trials and layout.recording.kind != "array":
        options["trial_axis"] = layout.trial_name
    if layout.kind == "array" and n_files > 1:
        options["time_axis"] = min(layout.time_axes)
    if layout.recording.variables:
        options["variable"] = list(layout.recording.variables)
    return options


def _given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _series_key(saved: "tv.Fit", text: str) -> Any:
    """What --series names: a column's label, a cell such as lat=0,lon=210, or an index."""
    modes = saved.spatial_modes
    if getattr(modes, "ndim", 0) == 2 and not isinstance(modes, np.ndarray):
        labels = modes_table(modes, "series").index
        index = modes.index if hasattr(modes, "index") else modes.get_index(modes.dims[0])
        return next(
            (key for key, label in zip(index, labels, strict=True) if str(label) == text), text
        )
    parts = [part.rpartition("=") for part in text.split(",")]
    values = [_number_or_text(value.strip()) for _, _, value in parts]
    if all(name for name, _, _ in parts):
        return {name.strip(): value for (name, _, _), value in zip(parts, values, strict=True)}
    return tuple(values) if len(values) > 1 else values[0]


def _number_or_text(text: str) -> int | float | str:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return text


def _dynamics(arguments: Namespace) -> Any:
    penalties = _given(arguments, "penalty", "ridge", "time_rank")
    if arguments.dynamics == "constant" and penalties.keys() <= {"ridge"}:
        return tv.Constant(**penalties)
    if arguments.dynamics in ("smooth", "switching"):
        return {"smooth": tv.Smooth, "switching": tv.Switching}[arguments.dynamics](**penalties)
    if penalties:
        flag = min(penalties, key="ridge".__eq__).replace("_", "-")
        raise InputError(f"--{flag} needs --dynamics smooth or --dynamics switching.")
    return arguments.dynamics or "free"


def _publish(result: "tv.Fit", folder: Path, inputs: Sequence[Path]) -> None:
    names = outputs.names(result)
    with staging.staged(folder, _stale(folder, names, inputs)) as new:
        outputs.write_fit(result, new)
    print(with_flags(repr(result)))
    print(f"Wrote to {folder}: {', '.join(names)}")


def _stale(folder: Path, names: Sequence[str], inputs: Sequence[Path]) -> list[str]:
    """What an earlier run wrote here and this one will not. Its fit tells ours from the user's."""
    left = [
        name
        for name in outputs.possible_names(free=False)
        if name not in names and (folder / name).is_file()
    ]
    try:
        earlier = outputs.written_with(folder / outputs.FIT_FILE) if left else []
    except (InputError, OSError):
        return []
    return [
        name for name in left if name in earlier and not staging.is_input(folder / name, inputs)
    ]


@contextlib.contextmanager
def _one_output(
    arguments: Namespace, suffixes: Sequence[str], inputs: Sequence[Path] = ()
) -> Iterator[tuple["tv.Fit", Path]]:
    """Yield the saved fit, and a path whose file then becomes --out."""
    source, out = _fit_file(arguments.fit), arguments.out
    staging.check(out.parent, [out.name], [source, *inputs])
    if out.suffix.lower() not in suffixes:
        raise InputError(f"--out {out} must end in one of {', '.join(suffixes)}.")
    saved = tv.load(source)
    with staging.staged(out.parent) as new:
        yield saved, new / out.name
    print(f"Wrote {out}")
