"""The core's solver on one padded summary, a stage at a time. Each stage's result is kept."""

import copy
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from tvar_jax._compute import pad, quick
from tvar_jax._dynamics.listing import pieces_of, squares, strongest
from tvar_jax._dynamics.refining import refined
from tvar_jax._dynamics.sizes import Sizes, led, padded_summary, roomy_times
from tvar_jax._regimes import regime_starts
from tvar_jax._support import hand_back_memory
from tvar_jax.core import Constant, Model, Switching
from tvar_jax.core._dynamics import Dynamics, is_auto
from tvar_jax.core._estimate import by_regimes, filter_count, prior_of
from tvar_jax.core._guesses import bridged
from tvar_jax.core._inputs import delay_count
from tvar_jax.core._operator import learn_operator
from tvar_jax.core._placement import placed, written_places, written_spans
from tvar_jax.core._refinement import PLACES
from tvar_jax.core._solver import GAP_ROUNDS, Learnt, Plan, divided, filters_of, finish, gap_round
from tvar_jax.core._stretches import Span, main_spans
from tvar_jax.core._summary import Summary

_CHEAP_LAGS = 192  # Up to these, a search over orders runs sooner in one program than in two.
_SHARED_LAGS = 32  # Beyond, the short orders share this program with the middling ones.
_SMALL = 2**13  # values: on no more, optimising a program takes longer than ten fits
_LARGE = 2**21  # Of a summary with more, only the latest first stage is kept.


class Form(NamedTuple):
    """What the host chooses."""

    order: int
    dynamics: Dynamics  # with a number for its time rank


def to_host(tree: Any) -> Any:
    """The same pytree, of NumPy arrays."""
    return jax.tree.map(np.array, tree)


def refines(dynamics: Dynamics) -> bool:
    """Whether poles are written back. A given ridge is not undone, nor is plain least squares."""
    return is_auto(dynamics.ridge)


def _in_turn(function: Callable[..., Any]) -> Callable[..., Any]:
    """``quick``, and waited for: stages that are queued would all hold their memory at once."""
    return lambda *arguments, **static: jax.block_until_ready(quick(function)(*arguments, **static))


def _written(dtype: np.dtype, leaf: np.ndarray) -> np.ndarray:
    """The places of lines that may be written back, in the precision of that ``dtype``."""
    kind = np.result_type(dtype, np.complex64) if np.iscomplexobj(leaf) else dtype
    return leaf[: written_places(PLACES, 1)].astype(kind)


class Solver:
    """Fits forms to a ``summary``, of which only what is ``seen`` (n, T) is known, if given.

    No order is over the ``longest``. The models that it gives are still padded.
    """

    def __init__(
        self, summary: Summary, seen: np.ndarray | None, sweeps: int, trials: bool, longest: int
    ) -> None:
        (self.rows, self.times), self.rank = summary.rows.shape, summary.W.shape[1]
        self._sweeps, self._trials = sweeps, trials
        sizes, times = Sizes(self.rows, self.rank, longest, 1, 0).roomy(), roomy_times(self.times)
        self._least_lags = sizes.lags if sizes.lags <= _CHEAP_LAGS else _SHARED_LAGS
        values = sizes.rows * times
        self._stage = (
            _in_turn if values > _LARGE else functools.partial(quick, once=values <= _SMALL)
        )
        self.summary = padded_summary(summary, sizes, times)
        if not summary.held.all():
            self.summary = self.summary._replace(
                rows=np.asarray(self._stage(bridged)(self.summary).rows)
            )
        self.seen = None if seen is None else led(seen, sizes.rows, times, fill=True)
        self._kept: dict[Any, Any] = {}
        self._filters: dict[tuple[int, int], Any] = {}

    def on(self, summary: Summary) -> "Solver":
        """The solver for another padded summary of the same shape, which has no gaps."""
        other = copy.copy(self)
        self.make_room()
        other.summary, other.seen, other._kept, other._filters = summary, None, {}, {}
        return other

    def make_room(self) -> None:
        """On a large summary, let go of the first stage's results before another large step."""
        if self.summary.rows.size > _LARGE:
            self._filters.clear()
            hand_back_memory()

    def sizes(self, form: Form) -> Sizes:
        """Those of its model, without padding."""
        filters, directions = filter_count(self.rank, form.order), int(form.dynamics.time_rank) - 1
        return Sizes(self.rows, self.rank, form.order, filters, directions)

    def plan(self, form: Form) -> Plan:
        """The core's plan for it."""
        own = self.sizes(form)
        sizes = own._replace(lags=max(own.lags, self._least_lags)).roomy()
        directions = pad(np.ones(own.directions, self.summary.rows.dtype), sizes.directions)
        return Plan(
            order=np.int32(form.order),
            prior=prior_of(form.dynamics, directions),
            switching=isinstance(form.dynamics, Switching),
            sweeps=self._sweeps if own.directions else 0,
            lags=sizes.lags,
            filters=sizes.filters,
            delays=delay_count(self.summary.inputs.shape[1], self.times),
            unbroken=not self._trials,
            stage=self._stage,
            search=self.starts if by_regimes(form.dynamics) and own.directions else None,
        )

    def starts(self, summary: Summary) -> np.ndarray:
        """Whether each time of a padded ``summary`` is a change point."""
        if summary is self.summary and "starts" in self._kept:
            return self._kept["starts"]
        rows, ages, held = map(np.asarray, (summary.rows, summary.ages, summary.held))
        own, Y = ages >= 0, rows.T @ np.asarray(summary.W)[:, : self.rank]
        found = led(regime_starts(Y[own], ages[own], held[own]), len(ages))
        return self._kept.setdefault("starts", found) if summary is self.summary else found

    def filters(self, form: Form, first: int) -> Any:
        """The first stage, on the steps with ``first`` times before them."""
        if (key := (form.order, first)) not in self._filters:
            self.make_room()
            self._filters[key] = filters_of(self.summary, self.plan(form), np.int32(first))
        filters, steps = self._filters[key]
        return filters, divided(steps, self.summary, self.plan(form))

    def _learn(self, steps: Any, first: int, plan: Plan) -> Any:
        given = steps, self.summary.ages, np.int32(first), plan.prior, plan.rounds
        return self._stage(learn_operator)(*given)

    def operator(self, form: Form, first: int) -> Any:
        """The second stage, likewise."""
        if (key := (form, first)) not in self._kept:
            self._kept[key] = self._learn(self.filters(form, first)[1], first, self.plan(form))
        return self._kept[key]

    def sketch(self, form: Form, first: int) -> Any:
        """That of a switching ``form`` that may jump anywhere, which needs no change points."""
        if "starts" in self._kept:
            return self.operator(form, first)
        plan, steps = self.plan(form), self.filters(Form(form.order, Constant()), first)[1]
        prior = plan.prior._replace(by_regimes=np.asarray(False))
        return self._learn(steps, first, plan._replace(prior=prior))

    def filled(self, form: Form, rounds: int = GAP_ROUNDS) -> tuple["Solver", Learnt]:
        """The solver of the summary as it was filled for the form, and the first two stages."""
        if self.seen is None:
            stages = *self.filters(form, form.order), *self.operator(form, form.order)
            return self, Learnt(self.summary, *stages)
        following, plan = self.summary, self.plan(form)
        for _ in range(rounds):
            summary = following._replace(rows=np.asarray(following.rows))
            following, learnt = gap_round(plan, summary, self.seen)
        return self.on(summary), learnt

    def unrefined(self, form: Form) -> Model:
        """The model whose poles are left as the regression gives them."""
        return to_host(finish(self.filled(form)[1], self.plan(form)))

    def solve(self, form: Form) -> tuple["Solver", Model, np.ndarray | None]:
        """That solver, the model with its refined oscillations written back, and those."""
        (solver, learnt), plan = self.filled(form), self.plan(form)
        first = model = to_host(finish(learnt, plan))
        if not refines(form.dynamics) or plan.delays:
            return solver, first, None
        self.make_room()
        places, pieces = written_places(self.rank, form.order), []
        main = map(Span, *main_spans(first, plan.order, written_spans(plan.switching)))
        spans = [span for span in main if span.length]
        for span in spans:
            if (found := refined(first, span, places, self.times)).lines.power.any():
                pieces += pieces_of(found, span)
                lines = jax.tree.map(functools.partial(_written, first.G.dtype), found.lines)
                given = model, learnt.steps, lines, span, plan.order
                model = model._replace(G=np.asarray(quick(placed, once=True)(*given)))
        cycles = strongest(pieces, sum(squares(first, Span(*map(int, span))) for span in spans))
        unmoved = np.array_equal(model.G, first.G)
        return solver, first if unmoved else to_host(finish(learnt, plan, model.G)), cycles
