"""Fit smooth or switching dynamics, choosing whatever the user left automatic.

A_t is confined to the leading principal components, as in projected DMD. Left free, V would fit
the noise in the other N − R directions, and no ridge removes that without shrinking the signal.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tvar_jax._compute import pad
from tvar_jax._dynamics.changes import record_of
from tvar_jax._dynamics.components import Components, noise_variance, outside
from tvar_jax._dynamics.lags import Steps, seen_steps
from tvar_jax._dynamics.model import Model, Tracker
from tvar_jax._dynamics.order import Evidence, Form, choose_form
from tvar_jax._dynamics.oscillations import find
from tvar_jax._dynamics.poles import Pole
from tvar_jax._dynamics.rank import signal_rank
from tvar_jax._dynamics.regression import MAX_PENALTY, Regression
from tvar_jax._dynamics.smooth import Choice, Folds, choose_smooth
from tvar_jax._dynamics.switching import choose_switching, is_abrupt
from tvar_jax._dynamics.transitions import Transition, measurement_noise, transition
from tvar_jax._dynamics.trials import Trials, find_in_trials, record_of_trials
from tvar_jax._regimes import Record, TrialsRecord
from tvar_jax._support import InputError, one_blas_thread
from tvar_jax.core import Params, Smooth, Switching
from tvar_jax.core._internal import Dynamics, from_slices, is_auto, scale_level

STAGES = 4
_SETTLED = 1e-4  # the share of the objective that a sweep must gain for another to follow
_RUNS = 256
_FEWEST_STEPS = 4


class Request(NamedTuple):
    """What to fit. None stands for what is to be chosen."""

    order: int | None
    dynamics: Dynamics | None
    level: bool  # whether the model may have one
    origin: np.ndarray | None  # (R,): where zero data lies, if the model may turn about that point
    sweeps: int
    tested_lags: int  # over which a faint component may show that it is no noise


class Estimate(NamedTuple):
    """The dynamics of the components with `offset` added to them."""

    model: Model
    offset: np.ndarray  # (R,)
    losses: np.ndarray  # (sweeps,)
    cycles: list[Pole]  # of the whole record, in the tracker's unit
    record: Record | TrialsRecord


def _given(dynamics: Dynamics, size: int, n: int) -> tuple[float | None, float | None, int | None]:
    """The user's penalty, ridge and time rank as plain numbers, and None for "auto"."""
    penalty, ridge = (None if is_auto(x) else float(x) for x in (dynamics.penalty, dynamics.ridge))
    time_rank = None if is_auto(dynamics.time_rank) else int(dynamics.time_rank)
    if time_rank is not None and time_rank > min(size, n):
        raise InputError(
            f"time_rank={time_rank} is too large: operators of {size} entries over {n} steps vary "
            f"in at most {min(size, n)} ways. Lower time_rank, or leave it 'auto'."
        )
    return penalty, ridge, time_rank


def _with_steps(changes: np.ndarray, seen: np.ndarray) -> list[int]:
    """Those `changes`, counted in steps, that have steps which were `seen` (n,) on both sides."""
    kept = [0]
    for change in map(int, changes[changes > 0]):
        if min(seen[kept[-1] : change].sum(), seen[change:].sum()) >= _FEWEST_STEPS:
            kept.append(change)
    return kept[1:]


def _choose(
    steps: Steps,
    form: Form,
    dynamics: Dynamics | None,
    rank: int,
    noise: np.ndarray,
    changes: list[int],
    joins: list[int],
) -> Choice:
    """The settings of the `dynamics`, and their kind too if that is None.

    `noise` (n,) is the most variance that measurement noise gives any direction.
    """
    memory, level, _ = form
    size = rank * (max(memory.V.shape[2], rank) + level)
    given = _given(dynamics or Smooth(), size, len(steps.Y))
    folds = Folds(steps, memory.strict, level)
    if isinstance(dynamics, Smooth):
        return choose_smooth(folds, *given)
    if dynamics is None:
        smooth = choose_smooth(folds, *given)
        # An operator that never moves could not show the changes.
        drifts = smooth.dynamics.penalty < MAX_PENALTY
        if set(changes) <= set(joins) or (drifts and not is_abrupt(folds, changes, smooth)):
            return smooth
    return choose_switching(folds, changes, joins, noise, *given)


def _sweep(
    steps: Steps, joins: list[int], choice: Choice, sweeps: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """G and X at every time, and the objective after each sweep. Once settled, it is repeated."""
    data, (dynamics, G) = Regression(steps, joins=joins), choice
    X = data.path(G, dynamics)
    losses = [data.objective(G, X, dynamics)]
    while len(losses) < sweeps:
        new_G = data.slices(G, X, dynamics)
        new_X = data.path(new_G, dynamics)
        if not (loss := data.objective(new_G, new_X, dynamics)) < losses[-1]:
            break
        G, X = new_G, new_X
        losses.append(loss)
        if loss > (1 - _SETTLED) * losses[-2]:
            break
    turn = np.linalg.svd(np.linalg.qr(X).R)[2].T
    return G @ turn, X @ turn, np.pad(losses, (0, sweeps - len(losses)), mode="edge")


def _transition(
    steps: Steps, form: Form, G: np.ndarray, X: np.ndarray, outside: float, rank: int
) -> Transition:
    """The state's transition, for B_t padded to `rank` rows and to at least as many columns."""
    V, noise = form.memory.V, 0.0
    if len(V) == 1:
        edges = np.unique(np.linspace(0, len(X), _RUNS + 1).astype(int))
        B = np.tensordot(X[(edges[1:] + edges[:-1]) // 2], G, (1, 2))
        noise = measurement_noise(steps, B, np.diff(edges), outside)
    shift, gain, read, sharpen = transition(V, steps, noise)
    return Transition(
        shift, pad(gain, len(gain), rank), pad(read, max(len(read), rank), len(read)), sharpen
    )


def _pack(W: np.ndarray, G: np.ndarray, V: np.ndarray, X: np.ndarray, time_rank: int) -> Params:
    """Params on all R components, from G (k, p or p + 1, Rt) and V (d, k, p)."""
    R, (d, k, p) = W.shape[1], V.shape
    P = max(p, R)
    V = pad(V, d, R, P)
    V[0, k : k + P - p, p:] = np.eye(P - p)
    parts = pad(G[:, :p], R, P, time_rank), pad(G[:, p:], R, G.shape[1] - p, time_rank)
    G = from_slices(np.concatenate(parts, axis=1))
    return Params(W, G, V.reshape(-1, P), pad(X, len(X), time_rank))


def _size(components: Components) -> float:
    return float(np.sqrt(components.energy.mean() or 1.0))


def _require_steps(observed: np.ndarray, order: int, trials: Trials) -> None:
    lags = order if trials.separate else 1
    if not seen_steps(trials.spaced(observed), lags)[order:].any():
        remedy = "Lower the order, or resample" if lags > 1 else "Resample"
        raise InputError(
            f"No {lags + 1} times in a row were observed, so no dynamics can be learnt. {remedy} "
            "the data to a longer time step."
        )


def _study(
    Y: np.ndarray, observed: np.ndarray, trials: Trials
) -> tuple[list[Pole], Record | TrialsRecord]:
    """The oscillations of the amplitudes Y (T, R), and the record in which to seek changes."""
    if trials.separate:
        cycles = find_in_trials(Y, observed, trials)
        return cycles, record_of_trials(Y, observed, cycles, trials)
    cycles = find(Y, observed)
    return cycles, record_of(Y, observed, cycles)


def _form(evidence: Evidence, record: Record | TrialsRecord, request: Request, size: float) -> Form:
    """The memory and the level. Dynamics that may switch get a level if the data's own changes."""
    origin = None if request.origin is None else request.origin[: evidence.Y.shape[1]] / size
    form = choose_form(evidence, request.order, level=request.level, origin=origin)
    moves = not isinstance(request.dynamics, Smooth) and "level" in record.changed(record.edges())
    return form._replace(level=True) if moves else form


def _shifted(components: Components, offset: np.ndarray) -> Components:
    amplitudes = components.amplitudes + offset
    energy = outside(components, len(offset)) + np.sum(amplitudes**2, axis=1)
    return components._replace(amplitudes=amplitudes, energy=energy)


def _changes(record: Record | TrialsRecord, steps: Steps, order: int, trials: Trials) -> list[int]:
    """The steps at which a regime or a trial begins."""
    edges = record.edges()[1:-1]
    return _with_steps(edges + np.searchsorted(trials.edges[1:], edges) - order, steps.seen)


@one_blas_thread()
def estimate(
    components: Components,
    request: Request,
    *,
    n_series: int,
    observed: np.ndarray,
    trials: Trials,
    tick: Callable[[], object] = lambda: None,
) -> Estimate:
    """Fit the dynamics of the `components` of `n_series` series, in four stages.

    `observed` (T,) is false at times that were filled in. `tick` is called after each stage.
    """
    _require_steps(observed, request.order or 1, trials)
    (T, R), seen = components.amplitudes.shape, trials.spaced(observed)
    k = signal_rank(components, request.tested_lags, n_series, doubtful=True)
    first_size, noise = _size(components), noise_variance(components, n_series)
    Y = components.amplitudes / first_size
    cycles, record = _study(Y, observed, trials)
    tick()

    evidence = Evidence(
        trials.spaced(Y[:, :k]), seen, noise.mean() / first_size**2, cycles, trials.separate
    )
    memory, level, offset = form = _form(evidence, record, request, first_size)
    components = _shifted(components, offset := pad(offset * first_size, R))
    size, d = _size(components), len(memory.V)
    Y, noise = components.amplitudes / size, noise / size**2
    steps = memory.steps(trials.spaced(Y[:, :k]), seen, level).between(d, len(seen))
    tick()

    changes, joins = _changes(record, steps, d, trials), (trials.joins - d).tolist()
    noise_edge = (1 + np.sqrt(n_series / T)) ** 2 * trials.spaced(noise)[d:]
    choice = _choose(steps, form, request.dynamics, R, noise_edge, changes, joins)
    tick()

    G, X, losses = _sweep(steps, joins, choice, request.sweeps)
    params = _pack(components.basis, G, memory.V, trials.packed(X), int(choice.dynamics.time_rank))
    tracker = Tracker(np.asarray(size), Y, observed, noise, memory.recent, memory.strict)
    model = Model(
        scale_level(params, size),
        choice.dynamics,
        tracker,
        _transition(steps, form, G, X, noise.mean(), R),
    )
    losses = size**2 * losses + trials.spaced(outside(components, k))[d:] @ steps.seen / 2
    cycles = [cycle._replace(pattern=cycle.pattern * first_size / size) for cycle in cycles]
    tick()
    return Estimate(model, offset, losses, cycles, record)


def kind_of(dynamics: Dynamics) -> str:
    """Whether the system that these settings were chosen for is constant, drifts or switches."""
    if isinstance(dynamics, Switching):
        return "switches"
    return "is constant" if dynamics.penalty >= MAX_PENALTY else "drifts"
