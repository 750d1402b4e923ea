"""Operators and change points on systems whose A_t is known."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import tvar_jax as tv
from comparison import baselines
from comparison.released import held_to_release
from comparison.tables import OURS, PAPER, PYDMD, SLIDING, Row, Table
from tvar_jax.datasets import System, constant, drift, regimes, tvart_smooth, tvart_switching

RANK = 4
_STATED = tv.Switching(penalty=0.01, ridge=0.015)
_WIDE = partial(tvart_switching, n_series=4000)

# The task, the system, our dynamics, and the error to reach.
_TASKS: list[tuple[str, Callable[[int], System], Any, float | None]] = [
    ("regimes, switching", regimes, "switching", 0.12),
    ("drift, smooth", drift, "smooth", 0.14),
    ("TVART smooth, N=1000", tvart_smooth, "smooth", 0.08),
    ("TVART switching, N=4000, penalty 0.01, ridge 0.015", _WIDE, _STATED, 0.15),
    ("TVART switching, N=4000", _WIDE, "switching", None),
    ("TVART switching, N=4000, the wrong choice: smooth", _WIDE, "smooth", None),
    ("regimes, the wrong choice: smooth", regimes, "smooth", None),
    ("drift, the wrong choice: switching", drift, "switching", None),
    ("regimes, noise 1.0", partial(regimes, noise=1.0), "switching", None),
    ("drift, noise 1.0", partial(drift, noise=1.0), "smooth", None),
    ("regimes, N=20, T=240", partial(regimes, n_series=20, n_times=240), "switching", None),
    ("drift, N=20, T=240", partial(drift, n_series=20, n_times=240), "smooth", None),
    ("constant, switching", constant, "switching", None),
    ("constant, smooth", constant, "smooth", None),
]


def _fit(system: System, dynamics: Any) -> Any:
    return tv.fit(system.data, RANK, dynamics=dynamics, progress=False)


def _best(candidates: list[list[np.ndarray]]) -> np.ndarray:
    """The errors (seeds, T - 1) of the setting that is best over all seeds."""
    errors = np.array(candidates)
    return errors[:, errors.mean(axis=(0, 2)).argmin()]


def _others(systems: list[System]) -> dict[str, np.ndarray]:
    def windows(system: System) -> list[np.ndarray]:
        basis = baselines.components(system.data, RANK)
        return [
            system.error(baselines.sliding(system.data, basis, window, rank))
            for window in baselines.WINDOWS
            for rank in (2, RANK)
        ]

    return {
        PAPER: np.array([s.error(baselines.paper(s.data, RANK).params) for s in systems]),
        PYDMD: _best([[s.error(baselines.pydmd(s.data, r)) for r in (2, RANK)] for s in systems]),
        SLIDING: _best([windows(system) for system in systems]),
    }


def _draw(errors: dict[str, dict[str, np.ndarray]]) -> Figure:
    figure = Figure(figsize=(10, 6), layout="constrained")
    for axes, (task, methods) in zip(figure.subplots(2, 2).flat, errors.items(), strict=False):
        for rank, (method, error) in enumerate(methods.items()):
            axes.semilogy(np.median(error, axis=0), label=method, linewidth=1, zorder=9 - rank)
        axes.set(title=task, xlabel="time", ylabel="‖Â − A‖₂, median over seeds")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def _automatic(name: str, systems: list[System], right: float) -> Row:
    """The error with nothing set, beside that with the `right` rank, order and dynamics."""
    fits = [tv.fit(system.data, dynamics="auto", progress=False) for system in systems]
    # A fit with more lags has no A_t of the same shape, and counts as knowing nothing.
    errors = [
        system.error(fit.params).mean() if fit.order == 1 else 1.0
        for system, fit in zip(systems, fits, strict=True)
    ]
    values = {OURS: float(np.mean(errors)), "our worst seed": f"{max(errors):.3f}"}
    return Row(
        f"{name}, auto", values, f"≤ 1.2 × {right:.3f}", bool(np.mean(errors) <= 1.2 * right)
    )


def operators(seeds: range) -> Table:
    """How far each method's A_t lies from the true one."""
    rows, errors = [], {}
    automatic: dict[Any, Row] = {}
    others: dict[Any, dict[str, np.ndarray]] = {}
    for task, make, dynamics, limit in _TASKS:
        systems = [make(seed) for seed in seeds]
        if make not in others:
            others[make] = _others(systems)
        ours = np.array([system.error(_fit(system, dynamics).params) for system in systems])
        errors[task] = {OURS: ours} | others[make]
        values: dict[str, Any] = {name: float(error.mean()) for name, error in errors[task].items()}
        values["our worst seed"] = f"{ours.mean(axis=1).max():.3f}"
        target = f"≤ {limit}" if limit else ""
        if make is constant:
            limit, target = 1.5 * values[PYDMD], "≤ 1.5 × PyDMD"
        rows.append(Row(task, values, target, values[OURS] <= limit if limit else None))
        if isinstance(dynamics, str) and "wrong" not in task and make not in automatic:
            name = task.replace(f", {dynamics}", "")
            automatic[make] = _automatic(name, systems, values[OURS])
    rows = [held_to_release(row) for row in (*rows, *automatic.values())]
    note = (
        f"The mean of ‖Â_t − A_t‖₂ over time and seeds {seeds[0]} to {seeds[-1]}, at rank {RANK}. "
        'The rows marked auto are fitted with `dynamics="auto"` and no other setting. The '
        "release's errors are those of commit ba51c20, over seeds 100 to 109."
    )
    return Table("Operators", note, rows, {"operators": _draw(errors)})


def _exact(found: Any, system: System) -> bool:
    true = system.change_points
    return len(found) == len(true) and bool(np.all(np.abs(np.subtract(found, true)) <= 3))


def _louder(seed: int) -> System:
    """A constant system whose forcing and measurement noise both triple halfway."""
    system = constant(seed)
    return replace(system, data=system.data * np.repeat([1, 3], 600))


def _noisier(seed: int) -> System:
    """A constant system whose measurement noise alone quadruples halfway."""
    quiet, noisy = constant(seed), constant(seed, noise=1.2)
    return replace(quiet, data=np.hstack([quiet.data[:, :600], noisy.data[:, 600:]]))


def _told_the_count(systems: list[System]) -> dict[str, int]:
    def hits(system: System) -> list[bool]:
        basis, count = baselines.components(system.data, RANK), len(system.change_points)
        fits = [(baselines.paper(system.data, RANK).params, 1)]
        fits += [(baselines.sliding(system.data, basis, w, RANK), w) for w in baselines.WINDOWS]
        return [_exact(baselines.largest_jumps(fit, count, w), system) for fit, w in fits]

    paper, *windows = np.sum([hits(system) for system in systems], axis=0)
    return {PAPER: paper, PYDMD: 0, SLIDING: max(windows)}


def changes(seeds: range) -> Table:
    """How often the change points are exactly the true ones."""
    twice = range(seeds[0], seeds[0] + 2 * len(seeds))
    tasks: list[tuple[str, Callable[[int], System], range, float | None]] = [
        ("regimes", regimes, seeds, 0.9),
        ("regimes, noise 1.0", partial(regimes, noise=1.0), seeds, None),
        ("regimes, N=20, T=240", partial(regimes, n_series=20, n_times=240), seeds, None),
        ("TVART switching, N=4000", _WIDE, seeds, None),
        ("constant", constant, twice, 0.95),
        ("constant, all noise tripled halfway", _louder, twice, None),
        ("constant, measurement noise quadrupled halfway", _noisier, twice, None),
    ]
    rows = []
    for task, make, some, share in tasks:
        systems = [make(seed) for seed in some]
        hits = {OURS: sum(_exact(_fit(s, "switching").change_points(), s) for s in systems)}
        if systems[0].change_points:
            hits |= _told_the_count(systems)
        values = {name: f"{count} of {len(some)}" for name, count in hits.items()}
        verdict = (f"≥ {share:.0%}", hits[OURS] / len(some) >= share) if share else ("", None)
        rows.append(Row(task, values, *verdict))
    note = (
        "Seeds in which every switch is found within 3 steps, and nothing else. The other methods "
        "have no test for a change, so they are told how many there are and give their largest "
        "jumps. PyDMD's one operator has none."
    )
    figure = _fit(regimes(seeds[0]), "switching").plot("spectrum")
    return Table("Change points", note, rows, {"regimes_spectrum": figure})
