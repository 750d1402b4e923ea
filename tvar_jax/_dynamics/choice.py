"""Choosing the order, the kind of dynamics and the time rank, by the evidence."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from tvar_jax._compute import quick
from tvar_jax._dynamics.solver import Form, Solver
from tvar_jax._support import InputError
from tvar_jax.core import Smooth, Switching
from tvar_jax.core._dynamics import Dynamics, is_auto
from tvar_jax.core._estimate import DIRECTIONS, by_regimes, filter_count
from tvar_jax.core._long_filter import band_ends, block_costs
from tvar_jax.core._solver import STILL

_SHORT = (1, 2, 4, 8)
_LONGEST, _LONGEST_IN_TRIALS = 768, 32
_TIMES_A_LAG = 2.5  # With fewer, too few steps have a whole past to learn from.
_CHEAP_VALUES, _MOST_VALUES = 2**20, 2**23  # of the last times, which a fit keeps
_DECISIVE = 6  # in −2 log evidence: odds of 20 to 1
_CHANCE = 6  # Likewise: what an order gains by chance, from the prior variances that are its own.
_WORTH = 0.01  # of the squared error
_LATE, _BLOCKS = 0.2, 8  # the share of the times that is late, and the parts that it is cut into
_CLEARLY = 0.05  # in the log variance of errors
_WHITE = 0.05  # the most share of the remainder that its past may predict, for it to be mere noise
_SHOWN = 0.25  # of the variance of a direction's path: what the data must show for it to count
_RESTLESS = 64  # times its own variance: a drift that renews itself so often may be many jumps
_MANY_GAPS = 0.02  # of the values: a guess at more than these would sway the choice
_TRIAL_ROUNDS = 3


class WantedForm(NamedTuple):
    """What to fit. None stands for what is to be chosen."""

    order: int | None
    dynamics: Dynamics | None


def longest_order(n_series: int, lengths: np.ndarray) -> int:
    """The highest order worth trying, for recordings of those ``lengths``."""
    T = int(np.median(lengths))
    affordable = max(_CHEAP_VALUES // n_series, min(T // 8, max(_MOST_VALUES // n_series, 8)))
    most = min(
        int(T / _TIMES_A_LAG), affordable, _LONGEST_IN_TRIALS if lengths[1:].size else _LONGEST
    )
    return max(most - most % 16 * (most > 128), 1)


def kind_of(dynamics: Dynamics) -> str:
    """Whether the system that these settings were chosen for is constant, drifts or switches."""
    if isinstance(dynamics, Switching):
        return "switches"
    return "is constant" if is_auto(dynamics.penalty) or dynamics.penalty >= STILL else "drifts"


def _most_ways(solver: Solver, order: int) -> tuple[int, int]:
    """The entries of the operator, and the steps."""
    state = filter_count(solver.rank, order) * solver.rank + int(solver.summary.level)
    state += solver.summary.inputs.shape[1]
    return solver.rank * state, solver.times - order


def _form(solver: Solver, order: int, dynamics: Dynamics, directions: int = DIRECTIONS) -> Form:
    """That with as many ``directions`` as there can be, unless the time rank is given."""
    if not is_auto(dynamics.time_rank):
        return Form(order, dynamics)
    time_rank = min(directions + 1, *_most_ways(solver, order))
    return Form(order, dataclasses.replace(dynamics, time_rank=time_rank))


def _lately(solver: Solver, filters: np.ndarray, order: int) -> np.ndarray:
    """The mean log variance (m,) of the errors of ``filters`` (d, m) in the last of the times."""
    summary, times = solver.summary, len(solver.summary.ages)
    count = max(int(_LATE * solver.times), _BLOCKS)
    block = (np.arange(times) - times + count) * _BLOCKS // count
    blocks = (block == np.arange(_BLOCKS)[:, None]) & summary.held & (summary.ages >= order)
    blocks = blocks.astype(summary.rows.dtype)
    read = slice(-int(_LATE * times) - _BLOCKS - len(filters), None)
    given = summary.rows[:, read], summary.say, filters, blocks[:, read]
    return np.asarray(quick(block_costs, once=True)(*given))


def _long_order(solver: Solver, longest: int) -> list[int]:
    """The order beyond the short ones, if any, after which the long filter gains nothing.

    A shorter one is taken if it did clearly better of late, as it does after an upheaval that the
    longer would go on echoing.
    """
    if longest <= _SHORT[-1]:
        return []
    form = Form(longest, Smooth(time_rank=1))
    pooled = solver.filters(form, longest)[0].pooled
    costs, orders = np.asarray(pooled.costs), [1, *band_ends(solver.plan(form).lags)]
    best = int(np.argmax(costs <= costs.min() + _DECISIVE))
    if orders[best] > _SHORT[-1]:
        late = _lately(solver, pooled.nested, longest)[: best + 1]
        best = int(late.argmin()) if late.min() < late[-1] - _CLEARLY else best
    return [min(orders[best], longest)] * (orders[best] > _SHORT[-1])


class _Score(NamedTuple):
    cost: float  # −2 log evidence
    error: float  # the squared error of a step, over all the series
    noise: float  # that of one series outside the modes, if it is white, and otherwise zero
    moves: bool


def _score(solver: Solver, form: Form, first: int) -> _Score:
    (filters, steps), verdict = solver.filters(form, first), solver.operator(form, first)[1]
    summary, counted = solver.summary, np.asarray(steps.counted)
    rest = summary.stands_for * summary.say @ np.asarray(filters.errors) ** 2 @ counted
    rest, others = (
        rest / max(counted.sum(), 1),
        summary.stands_for * summary.say.sum() - solver.rank,
    )
    white = others >= 1 and np.sum(np.square(filters.remainder)) < _WHITE
    cost = float(filters.cost) + float(verdict.cost)
    return _Score(
        cost,
        float(verdict.error) + rest,
        rest / others if white else 0,
        bool(verdict.moves > 0.5),
    )


def _kind(solver: Solver, order: int, first: int) -> Dynamics:
    """Change points take long to find, so only a sign of jumps sets off their search."""
    drift, smooth = solver.operator(_form(solver, order, Smooth()), first)
    form = _form(solver, order, Switching())

    def wins(verdict: Any) -> bool:
        return bool(verdict.moves > 0.5 and verdict.cost < smooth.cost)

    likely = drift.rate * solver.times > _RESTLESS or wins(solver.sketch(form, first)[1])
    return Switching() if likely and wins(solver.operator(form, first)[1]) else Smooth()


def _order(solver: Solver, longest: int, dynamics: Dynamics | None) -> int:
    """The shortest order that no longer one clearly beats, on the same later times.

    Each is judged with an operator that may move, since a constant one would take a change of the
    system for a need of more lags. More lags also average away a little of the measurement noise,
    which is no reason to give up the plain reading of A_t as a map from one time to the next.
    """
    orders = [order for order in _SHORT if order <= longest] + _long_order(solver, longest)
    if len(orders) == 1:
        return 1
    best, first = 1, orders[-1]
    dynamics = dynamics or _kind(solver, 1, first)
    scores = {order: _score(solver, _form(solver, order, dynamics), first) for order in orders}
    least = min(score.error for score in scores.values())
    for order, score in scores.items():
        cost, error, noise, moves = scores[best]
        averaged = 2 * solver.rank * noise * (best == 1)
        worth, jumps = min(_WORTH * error, averaged), isinstance(dynamics, Switching)
        if moves and jumps and not score.moves and score.error > least:
            continue  # It holds the poles of all the regimes at once, and gains nothing by it.
        if moves != score.moves:
            # A drift understates its errors, since it follows the data. A few jumps do not.
            worth = (2 * solver.rank * noise if moves else averaged) * jumps
        elif moves and averaged and not jumps:
            worth = max(2 * _WORTH * error, averaged)  # Two drifts understate unequally.
        margin: float = -_DECISIVE - _CHANCE
        if best > 1 and order > _SHORT[-1]:
            # The long filter has shown its worth already, and it counts for more at later steps.
            margin = _WORTH * solver.rank * (solver.times - first)
        if score.cost < cost + margin and (score.error < error - worth or not worth > 0):
            best = order
    return best


def _trimmed(solver: Solver, order: int, dynamics: Dynamics) -> Form:
    """The form with only the directions that the data shows."""
    if not is_auto(dynamics.time_rank):
        return Form(order, dynamics)

    stepping = (
        by_regimes(dynamics) and solver.starts(solver.summary)[solver.summary.ages > order].any()
    )

    def shown(directions: int) -> int:
        verdict = solver.operator(_form(solver, order, dynamics, directions), order)[1]
        return int(np.sum(np.asarray(verdict.shares) > _SHOWN) * (verdict.kept > 0.5 or stepping))

    def cost(directions: int) -> float:
        return float(solver.operator(_form(solver, order, dynamics, directions), order)[1].cost)

    count = shown(DIRECTIONS)
    # Each regime may have an operator of its own.
    if count == DIRECTIONS and isinstance(dynamics, Switching):
        count = max(shown(2 * DIRECTIONS + 1), count)
    # A spare direction fits the noise of each regime, or keeps jumps from narrowing down.
    while isinstance(dynamics, Switching) and count > 1 and cost(count - 1) < cost(count):
        count -= 1
    # On exact data, too few can leave it fitting one regime and taking the other for noise.
    while 0 < count < DIRECTIONS and not shown(count):
        count += 1
    return _form(solver, order, dynamics, max(count, int(stepping)))


def choose(solver: Solver, request: WantedForm, longest: int) -> Form:
    """The form to fit. The order is at most the ``longest``."""
    dynamics = request.dynamics or Smooth()
    settled = request.order and request.dynamics and not is_auto(dynamics.time_rank)
    if not settled and solver.seen is not None:
        missing = np.count_nonzero(~solver.seen) / (solver.rows * solver.times)
        if missing > _MANY_GAPS:
            solver = solver.filled(Form(longest, Smooth(time_rank=1)), _TRIAL_ROUNDS)[0]
    order = request.order or _order(solver, longest, request.dynamics)
    size, steps = _most_ways(solver, order)
    if not is_auto(dynamics.time_rank) and int(dynamics.time_rank) > min(size, steps):
        raise InputError(
            f"time_rank={dynamics.time_rank} is too large: operators of {size} entries over "
            f"{steps} steps vary in at most {min(size, steps)} ways. Lower time_rank, or leave it "
            "'auto'."
        )
    return _trimmed(solver, order, request.dynamics or _kind(solver, order, order))
