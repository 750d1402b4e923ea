"""The operator's poles that the data excites, each refined by its likelihood.

Poles take their places one at a time, the strongest first, since a strong one leaks over weak ones.
Each is stepped until it settles, and gives up its place unless it then stands above the noise. The
places are gone round again for as long as that moves any of them.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvar_jax.core._compile import repeated
from tvar_jax.core._fitted import Amplitudes
from tvar_jax.core._fourier import Fourier, sums_before
from tvar_jax.core._linalg import AnyArray, cutoff, epsilon, reciprocal, root, squared
from tvar_jax.core._line import Line, Unbroken
from tvar_jax.core._line_step import Step, stepped
from tvar_jax.core._poles import nearest
from tvar_jax.core._proposal import (
    FAINTEST,
    FEWEST_CYCLES,
    MOST_DAMPING,
    Proposal,
    Sampled,
    first_guess,
    propose,
)

PLACES = 24
_FEWEST_TIMES = 12
_STANDING = 0.8  # the squared cosine between a pattern and its conjugate
_CLEAR = 3  # a margin at which a line need not wait
_ABSENT, _FADED = 0.01, 0.05  # of an oscillation's mean power, and of that expected at a time
_BRIEFEST = 0.005  # of the stretch: how far a start or a stop is blurred
_MOST_STEPS, _MOST_ROUNDS = 12, 8  # for one visit to a place; and over all the places
_SHARP_FAILURES, _BROAD_FAILURES = 3, 2  # in a row, after which no more peaks are tried
_SETTLED, _STIRRED = 1, 9  # χ² for a step: one that ends a visit, and one that others may feel
# One that does not stand gets more steps, if it has that margin or that share of the variance.
# In a record of few cycles, its own mirror image is most of the noise until it has been taken out.
_PATIENCE, _HOPELESS, _LOUD = 3, 0.4, 0.1


class Lines(NamedTuple):
    """J places for the oscillations of a stretch, in the amplitudes' unit."""

    lines: Line
    z: AnyArray  # (J, T), complex, from the stretch's first time
    present: AnyArray  # (J, T), bool: whether it has begun by each time, and has not stopped
    shares: Array  # (J,), of the variance
    variance: Array  # (), of the amplitudes


class _Turn(NamedTuple):
    """How far the search has come."""

    place: Array
    steps: Array  # on this visit to it
    rounds: Array
    failures: Array
    restless: Array  # whether this round has moved anything
    total: Array  # of steps
    done: Array


class _Search(NamedTuple):
    lines: Line
    rest: Array  # (R, T), the amplitudes less all the ringing
    tried: Array  # (T,), bool
    turn: _Turn


def places(rank: int, order: int) -> int:
    """How many oscillations an operator of that size is given room for."""
    return min(rank * order, PLACES)


def _budget(places: Any) -> Any:
    """The most steps in all."""
    return 6 * places + 24


def _is_repeat(line: Line, lines: Line, place: Array, stretch: Unbroken) -> Array:
    """Whether it is only a part of a line in an earlier place, such as a change of its pattern."""
    s, spacing = line.exponent, stretch.fourier.spacing
    tracks = lines.exponent.imag[:, None] + lines.glide.knots[:, 1]
    distances = jnp.abs(s.imag + line.glide.knots[1] - tracks)
    own, theirs, least = jnp.abs(s.real), jnp.abs(lines.exponent.real), distances.min(axis=1)
    widths = jnp.maximum(own * line.forced, theirs * lines.forced)
    widths = jnp.minimum(widths, 4 * jnp.minimum(own, theirs) + spacing)
    apart = root(jnp.mean(distances**2, axis=1))
    same = apart < spacing / 2 + 2 * widths
    alike = lines.loose * squared(lines.pattern @ line.pattern.conj())
    crumb = (least < 2 * lines.width(stretch)) & (line.power < alike)
    flanks = (apart < 2 * own * line.forced) & (line.power < lines.power * lines.forced)
    return jnp.any((lines.power > 0) & (jnp.arange(len(same)) < place) & (same | crumb | flanks))


def _stands(line: Line, spacing: Array) -> Array:
    """Whether it stands above the noise, and lasts."""
    s = line.exponent
    return (
        (line.margin > 1)
        & (s.imag > jnp.maximum(FEWEST_CYCLES * spacing, 3 * line.errors[1]))
        & (jnp.abs(s.real) < jnp.minimum(s.imag, MOST_DAMPING))
        & (line.power > FAINTEST)
        & (line.power < 2)  # More than all the variance is one of a pair that cancels.
    )


def _next(
    turn: _Turn, lines: Line, allowed: Array, settled: Array, moved: Array, failures: Array
) -> _Turn:
    """The turn after a step, among the places that are ``allowed`` (J,)."""
    filled = lines.power > 0
    index, kept = jnp.arange(len(filled)), filled[turn.place]
    restless = turn.restless | (kept & ((moved > _STIRRED) | (turn.rounds == 0)))
    hopeful = failures < _SHARP_FAILURES + _BROAD_FAILURES
    later = allowed & (filled | hopeful) & (index >= turn.place + kept)
    ends = settled & ~later.any()
    # A line by itself has no other to stir it, but one that has waited must still be judged.
    alone = (filled.sum() <= (turn.rounds > 0)) & ~jnp.any(filled & (lines.margin == 0))
    calm = ~restless | (turn.rounds + 1 >= _MOST_ROUNDS) | alone
    return _Turn(
        jnp.where(settled, jnp.where(ends, filled, later).argmax(), turn.place).astype(jnp.int32),
        (turn.steps + 1) * ~settled,
        turn.rounds + ends,
        jnp.where(ends, _SHARP_FAILURES - 1, failures),
        restless & ~ends,
        turn.total + 1,
        (ends & calm) | (turn.total + 1 >= _budget(allowed.sum())),
    )


def _as_it_is(step: Step, start: Array, operators: Sampled, stretch: Unbroken) -> Step:
    """The ``step`` with the operator's own pole, by Newton's method from the exponent ``start``.

    No phase carries across a join, so in trials a band knows less than the regression does, and is
    misled by the mirror image of a standing wave. It prevails only where it shows that noise has
    passed for damping.
    """
    line, eps = step.line, epsilon(step.moved.dtype)
    shift = nearest(operators.B[1], operators.bank, start, line.pattern).shift * jnp.exp(-start)
    s = start + jnp.log1p(shift / jnp.maximum(2 * root(squared(shift)), 1))
    errors = jnp.minimum(
        line.errors, jnp.sqrt((jnp.abs(s.real) + eps) / (stretch.linked.sum() + 1))
    )
    s = lax.complex(s.real, jnp.minimum(jnp.abs(s.imag), np.pi))
    moved = squared(shift) / (errors[1] / 10 + eps**0.5) ** 2
    own = step._replace(line=line._replace(exponent=s, errors=errors), moved=moved)
    travels = squared(line.pattern @ line.pattern) < _STANDING
    return _choose(travels & (line.exponent.real - s.real > 2 * line.errors[0]), step, own)


def _choose(flag: Array, chosen: Any, other: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(flag, a, b), chosen, other)


def _visit(
    search: _Search, ringing: Array, stretch: Unbroken, operators: Sampled, allowed: Array
) -> tuple[_Search, Array]:
    """One step of the line whose turn it is, which has that ``ringing`` (T,); its z and ringing."""
    lines, rest, tried, turn = search
    old, spacing = jax.tree.map(lambda leaf: leaf[turn.place], lines), stretch.fourier.spacing
    empty, blank = old.power == 0, Line.blank(len(rest), rest.dtype)

    def start() -> tuple[Proposal, Array, Array, Array, Array]:
        given = lax.stop_gradient((rest, lines, stretch, operators))
        found = propose(*given, tried, turn.failures < _SHARP_FAILURES)
        pattern, ringing, passing = first_guess(rest, found, stretch)
        return found, pattern, ringing, passing, rest - 2 * jnp.outer(pattern, ringing).real

    going = Proposal(
        old.exponent, jnp.maximum(-old.exponent.real, 4 * spacing), tried, ~empty, old.margin == 0
    )
    found, pattern, ringing, forced, rest = lax.cond(
        empty, start, lambda: (going, old.pattern, ringing, old.forced > 0, rest)
    )
    exponent, width, tried, exists, commands = found
    old = old._replace(exponent=exponent, pattern=pattern, forced=forced.astype(rest.dtype))
    # One step finds how clear it is, and the next its glide, through a lens that is then sharp.
    # A faint line that fills only a part of the stretch may be the end of a glide too.
    brief = (jnp.abs(exponent.real) > spacing) & (old.margin < _CLEAR)
    held = (forced | brief) & (empty | ((turn.rounds == 0) & (turn.steps < 2)))
    first = Step(old, ringing, ringing, 0 * width)
    others = lines._replace(loose=lines.loose * (jnp.arange(len(allowed)) != turn.place))
    step = lax.cond(
        exists, lambda: stepped(first, others, rest, stretch, width, held), lambda: first
    )
    step = _choose(
        exists & (stretch.joins > 0), _as_it_is(step, exponent, operators, stretch), step
    )

    repeat = _is_repeat(step.line, lines, turn.place, stretch)
    stands = _stands(step.line, spacing) & ~repeat
    hopeful = (step.line.margin > _HOPELESS) | (step.line.power * (1 - step.line.forced) > _LOUD)
    hopeful &= (step.line.power > FAINTEST / 10) & ~repeat
    still = (step.moved < _SETTLED) | (turn.steps + 1 >= _MOST_STEPS)
    settled = jnp.where(stands, still, ~hopeful | (turn.steps >= _PATIENCE))
    # In few cycles, lines are each other's noise. So they wait, as first guessed, for the others.
    waits = commands & (turn.rounds == ~empty) & (turn.steps == 0) & (stretch.joins == 0)
    waits &= ~(stands & (step.line.margin > _CLEAR)) & ~_is_repeat(old, lines, turn.place, stretch)
    guess = old._replace(power=2 * squared(ringing).sum() / stretch.fourier.n)
    step = _choose(waits, first._replace(line=guess, moved=_STIRRED + 1 + first.moved), step)
    settled, stands = settled | waits, stands | waits
    dropped = settled & ~stands
    reach = 1.5 * spacing + repeat * jnp.minimum(
        6 * jnp.abs(step.line.exponent.real), exponent.imag / 8
    )
    tried |= dropped & (jnp.abs(stretch.fourier.frequencies - exponent.imag) < reach)
    new, paths = _choose(dropped, (blank, 0), (step.line, jnp.stack([step.z, step.ringing])))
    lines = jax.tree.map(lambda leaf, own: leaf.at[turn.place].set(own), lines, new)
    rest += 2 * (jnp.outer(old.pattern, ringing) - jnp.outer(new.pattern, paths[1])).real

    fresh = settled & stands & (turn.rounds == 0) & (turn.failures < _SHARP_FAILURES)
    failures = jnp.where(
        exists, (turn.failures + dropped) * ~fresh, _SHARP_FAILURES + _BROAD_FAILURES
    )
    turn = _next(turn, lines, allowed, settled, step.moved, failures)
    return _Search(lines, rest, tried, turn), paths


def _presence(lines: Line, z: Array, ringing: Array, fourier: Fourier) -> Array:
    """Whether each has any power near each time (J, T), of what its ringing leaves to expect.

    z is least sure at the ends, where it is smoothed from one side, so the window is not cut there.
    """
    n = fourier.n
    reach = 2 * np.pi / lines.exponent.imag + 1 / (jnp.abs(lines.exponent.real) + 0.05)
    reach = jnp.minimum(jnp.round(reach + _BRIEFEST * n), n // 2)[:, None, None]
    middles = jnp.clip(fourier.times, reach, n - reach)
    edges = middles + np.array([[-1], [1]], z.real.dtype) * reach
    sums = jax.vmap(sums_before)(squared(z)[:, None], edges)[:, 0]
    near, mean = (sums[:, 1] - sums[:, 0]) / (2 * reach[:, 0]), squared(z).sum(axis=1) / n
    expected = squared(ringing) + lines.loose[:, None]
    return near > jnp.minimum(_ABSENT * mean[:, None], _FADED * expected)


@jax.jit
def refine_poles(amplitudes: Amplitudes, operators: Sampled, n: Array, allowed: Array) -> Lines:
    """The oscillations of the first n of the T times, in those of J places that are ``allowed``."""
    (T, R), dtype, (values, ages, held) = amplitudes.values.shape, operators.B.dtype, amplitudes
    fourier = Fourier.of(jnp.maximum(n, 2), T, dtype)
    inside, n = fourier.inside, fourier.n
    rows = (values - inside @ values / n).T * inside
    variances = jnp.sum(rows**2, axis=1) / n
    variance, seen, linked = (
        variances.sum(),
        inside @ held,
        inside * (ages > 0) * (fourier.times > 0),
    )
    modes = jnp.sum(variances > cutoff(dtype) * variance).astype(dtype)
    stretch = Unbroken(fourier, linked, (n - 1 - linked.sum()) / n, jnp.maximum(seen, 1) / n, modes)
    varies = variance > cutoff(dtype) ** 2 * inside @ jnp.sum(values**2, axis=1)

    def step(carry: tuple[_Search, Array]) -> tuple[tuple[_Search, Array], Array]:
        (search, paths), place = carry, carry[0].turn.place
        search, own = jax.checkpoint(_visit)(search, paths[place, 1], stretch, operators, allowed)
        return (search, paths.at[place].set(own)), search.turn.done

    lines = jax.tree.map(lambda leaf: jnp.stack([leaf] * len(allowed)), Line.blank(R, dtype))
    zero, no = jnp.int32(0), jnp.array(False)
    turn, rows = _Turn(zero, zero, zero, zero, no, zero, no), rows * reciprocal(root(variance))
    start = _Search(lines, rows, jnp.zeros(len(fourier.bins), bool), turn)
    paths, idle = (
        jnp.zeros((len(allowed), 2, T), lines.pattern.dtype),
        ~varies | (seen < _FEWEST_TIMES),
    )
    search, paths = repeated(step, (start, paths), _budget(len(allowed)), idle)

    lines, z = search.lines, paths[:, 0]
    # The last may have been cut short before it was judged.
    powers = lines.power * jax.vmap(_stands, (0, None))(lines, fourier.spacing)
    # Oscillations that partly cancel must not claim more between them than they carry.
    carried = 4 * jnp.sum((lines.pattern.T @ z).real ** 2) / n
    shares = powers * jnp.minimum(jnp.minimum(carried, 1) * reciprocal(powers.sum()), 1)
    present = _presence(lines, z, paths[:, 1], fourier)
    return Lines(lines._replace(power=powers), root(variance) * z, present, shares, variance)
