"""Fit smooth or switching dynamics, choosing whatever the user left automatic.

A_t is confined to the leading principal components, as in projected DMD. Left free, V would fit
the noise in the other N − R directions, and no ridge removes that without shrinking the signal.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tvar_jax._dynamics._changes import record_of
from tvar_jax._dynamics._components import Components, noise_variance, outside
from tvar_jax._dynamics._kernels import MAX_PENALTY, Regression
from tvar_jax._dynamics._lags import Steps, seen_steps
from tvar_jax._dynamics._model import Model, Tracker
from tvar_jax._dynamics._order import Evidence, Form, choose_form
from tvar_jax._dynamics._oscillations import find
from tvar_jax._dynamics._poles import Pole
from tvar_jax._dynamics._rank import signal_rank
from tvar_jax._dynamics._smooth import Choice, Folds, choose_smooth
from tvar_jax._dynamics._switching import choose_switching, is_abrupt
from tvar_jax._dynamics._transition import Transition, measurement_noise, transition
from tvar_jax._dynamics._trials import Trials, find_in_trials, record_of_trials
from tvar_jax._errors import InputError
from tvar_jax._quick import pad
from tvar_jax._regimes import Record, TrialsRecord
from tvar_jax._threads import one_blas_thread
from tvar_jax.core._dynamics import Dynamics, Smooth, Switching, is_auto
from tvar_jax.core._params import Params, from_slices, scale_level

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


@one_blas_thread()
def estimate(
    components: Components,
    request: Request,
    *,
    n_series: int,
    observed: np.ndarray,
    trials: Trials | None = None,
    tick: Callable[[], object] = lambda: None,
) -> Estimate:
    """Fit the dynamics of the `components` of `n_series` series.

    `observed` (T,) is false at times that were filled in. `tick` is called after each stage.
    """
    R, order, apart = components.amplitudes.shape[1], request.order, trials is not None
    trials = trials or Trials(np.array([0, len(observed)]))
    if not seen_steps(trials.spaced(observed), (order or 1) if apart else 1)[order or 1 :].any():
        raise InputError(
            f"No {(order or 1) + 1 if apart else 2} times in a row were observed, so no dynamics "
            f"can be learnt. {'Lower the order, or r' if apart else 'R'}esample the data to a "
            "longer time step."
        )
    k = signal_rank(components, request.tested_lags, n_series, doubtful=True)
    size, noise = _size(components), noise_variance(components, n_series)
    Y = components.amplitudes / size
    cycles = find_in_trials(Y, observed, trials) if apart else find(Y, observed)
    record = (
        record_of_trials(Y, observed, cycles, trials) if apart else record_of(Y, observed, cycles)
    )
    tick()

    seen = trials.spaced(observed)
    evidence = Evidence(trials.spaced(Y[:, :k]), seen, noise.mean() / size**2, cycles, apart)
    origin = None if request.origin is None else request.origin[:k] / size
    form = choose_form(evidence, order, level=request.level, origin=origin)
    if not isinstance(request.dynamics, Smooth) and "level" in record.changed(record.edges()):
        form = form._replace(level=True)
    memory, offset, d = form.memory, pad(form.offset * size, R), len(form.memory.V)
    amplitudes = components.amplitudes + offset
    components = components._replace(
        amplitudes=amplitudes, energy=outside(components, R) + np.sum(amplitudes**2, axis=1)
    )
    cycles = [c._replace(pattern=c.pattern * size / _size(components)) for c in cycles]
    size = _size(components)
    tracker = Tracker(
        np.asarray(size), amplitudes / size, observed, noise / size**2, memory.recent, memory.strict
    )
    steps = memory.steps(trials.spaced(tracker.amplitudes[:, :k]), seen, form.level).between(
        d, len(seen)
    )
    tick()

    edges, joins = record.edges()[1:-1], (trials.joins - d).tolist()
    changes = _with_steps(edges + np.searchsorted(trials.edges[1:], edges) - d, steps.seen)
    edge = (1 + np.sqrt(n_series / len(Y))) ** 2 * trials.spaced(tracker.noise)[d:]
    choice = _choose(steps, form, request.dynamics, R, edge, changes, joins)
    tick()

    G, X, losses = _sweep(steps, joins, choice, request.sweeps)
    params = _pack(components.basis, G, memory.V, trials.packed(X), int(choice.dynamics.time_rank))
    moves = _transition(steps, form, G, X, tracker.noise.mean(), R)
    losses = size**2 * losses + trials.spaced(outside(components, k))[d:] @ steps.seen / 2
    tick()
    model = Model(scale_level(params, size), choice.dynamics, tracker, moves)
    return Estimate(model, offset, losses, cycles, record)


def kind_of(dynamics: Dynamics) -> str:
    """Whether the system that these settings were chosen for is constant, drifts or switches."""
    if isinstance(dynamics, Switching):
        return "switches"
    return "is constant" if dynamics.penalty >= MAX_PENALTY else "drifts"
