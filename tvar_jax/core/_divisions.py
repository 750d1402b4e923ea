"""The sum over all divisions of a record, and the best of them, in time linear in its length."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp

from tvar_jax.core._knots import Knots
from tvar_jax.core._linalg import AnyArray
from tvar_jax.core._memories import Regressands
from tvar_jax.core._stretch_evidence import FAMILIES, NEVER, SHORTEST, Stretch, family_costs

_STARTS, _RECENT = 64, 32  # that are kept for each knot; and the latest, which always are
_RATE_ROUNDS = 5
_MIMICS = 32  # times in a regime: twice the longest lag


class Table(NamedTuple):
    """The stretches that may end at each of the knots after the first."""

    starts: AnyArray  # (n, C)
    evidence: AnyArray  # (n, C, F), its log in each family of memories


class Division(NamedTuple):
    """For each knot (n + 1,), if a regime starts there."""

    probability: AnyArray
    before: AnyArray  # the likeliest knot of the start before it
    after: AnyArray  # and of the next


class Sum(NamedTuple):
    """What all the divisions say together."""

    division: Division
    price: AnyArray  # (), of a change, in the likeliest family
    family: AnyArray  # (), that one
    prices: AnyArray  # (F,), −2 log of the chance that the last memory of each is in use


def costs(record: Regressands, stretches: Stretch) -> Array:
    """Those (n, F) of a stack of ``stretches``, each as one regime, in each family."""
    found = jax.vmap(family_costs, (None, 0))(record, stretches)
    return jnp.where(stretches.count[:, None] < SHORTEST, NEVER, found)


def _openings(knots: Knots, price: Array) -> Array:
    """The log prior odds (n + 1,) that a regime starts at each knot."""
    return jnp.where(jnp.arange(len(knots.odds)) < knots.last, knots.odds - price / 2, 0)


def tabulate(record: Regressands, knots: Knots, price: Array) -> Table:
    """Score the likely stretches, if a change has that ``price``, which is −2 log odds.

    At each knot the least likely of the older starts gives up its place. A price of zero stands for
    that of a record with no change.
    """
    price = jnp.where(price > 0, price, price_of(record, 0))
    n, openings = len(knots.times) - 1, _openings(knots, price)
    places = np.arange(min(_STARTS, n))

    def step(carry: tuple[Array, Array], j: Array) -> tuple[tuple[Array, Array], Table]:
        starts, sums = carry
        scored = jax.checkpoint(lambda: -costs(record, knots.between(starts, j)) / 2)
        evidence = lax.cond(j <= knots.last, scored, lambda: 0 * sums)
        evidence = jnp.where(places[:, None] < j, evidence, -NEVER)
        total = logsumexp(sums + evidence, axis=0)
        chances = jnp.max(sums + evidence - total, axis=1)
        spare = jnp.where((starts > 0) & (starts <= j - _RECENT), chances, np.inf).argmin()
        taken = places == jnp.where(j < len(places), j, spare)
        sums = jnp.where(taken[:, None], total + openings[j], sums)
        return (jnp.where(taken, j, starts), sums), Table(starts, evidence)

    first = jnp.zeros(len(places), jnp.int32), jnp.zeros((len(places), FAMILIES), openings.dtype)
    return lax.scan(step, first, jnp.arange(1, n + 1, dtype=jnp.int32))[1]


def _scores(table: Table, openings: Array, combine: Callable[[Array], Array]) -> Array:
    """(n, C): each stretch with all that comes before it, summed or at its best."""

    def step(sums: Array, item: tuple[Array, Table]) -> tuple[Array, Array]:
        j, (starts, evidence) = item
        scores = sums[starts] + evidence
        return sums.at[j].set(combine(scores) + openings[j]), scores

    return lax.scan(step, jnp.zeros_like(openings), (jnp.arange(1, len(openings)), table))[1]


def _flows(table: Table, shares: Array, last: Array) -> Division:
    """The division, if each knot's stretch begins at its starts in those ``shares`` (n, C)."""
    j = jnp.arange(len(shares) + 1, dtype=jnp.int32)

    def step(found: Array, item: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        j, starts, shares = item
        return found.at[starts].add(found[j] * shares), found[j] * shares

    ending = (j == last).astype(shares.dtype)
    found, flows = lax.scan(step, ending, (j[1:], table.starts, shares), reverse=True)
    flows = lax.stop_gradient(flows)
    most = jnp.zeros_like(ending).at[table.starts].max(flows)
    after = (
        (j + 1).at[table.starts].max(j[1:, None] * ((flows == most[table.starts]) & (flows > 0)))
    )
    before = jnp.pad(table.starts[j[:-1], shares.argmax(axis=1)], (1, 0))
    return Division(found * (j > 0) * (j < last), before, jnp.minimum(after, last))


def best(table: Table, knots: Knots, price: Array, family: Array) -> Division:
    """The likeliest division in a ``family``. Its knots have a probability of one."""
    table = table._replace(evidence=table.evidence[:, :, family])
    scores = _scores(table, _openings(knots, price), jnp.max)
    shares = jax.nn.one_hot(scores.argmax(axis=1), scores.shape[1], dtype=scores.dtype)
    return _flows(table, shares, knots.last)


def price_of(record: Regressands, changes: AnyArray) -> Array:
    """That of one more change, by Laplace's rule, in a record that has so many."""
    return 2 * jnp.log(jnp.maximum(record.counted.sum() / (record.rate * (1 + changes)), SHORTEST))


def summed(record: Regressands, knots: Knots, table: Table) -> Sum:
    """The sum over all divisions and families, each at the price that its own changes give."""

    def within(evidence: Array) -> tuple[Array, Array, Division]:
        own = table._replace(evidence=evidence)

        def again(price: Array, _: None) -> tuple[Array, tuple[Array, Array, Division]]:
            scores = _scores(own, _openings(knots, price), logsumexp)
            found = _flows(own, jax.nn.softmax(scores, axis=1), knots.last)
            changes = found.probability.sum()
            # A price that suits the changes flatters each by one, over a prior on the price.
            total = logsumexp(scores[knots.last - 1]) - changes
            return price_of(record, changes), (total, price, found)

        rounds = lax.scan(again, price_of(record, 0), length=_RATE_ROUNDS)[1]
        return jax.tree.map(lambda leaf: leaf[-1], rounds)

    totals, prices, each = jax.vmap(within, 2)(table.evidence)
    # Regimes that are hardly longer than a memory only mimic it, so against them it pays no toll.
    crowding = _MIMICS * each.probability[0].sum() / (record.counted.sum() + 1)
    tolls = jnp.stack([memory.toll for memory in record.memories[-FAMILIES:]])
    totals -= (tolls - jnp.minimum(tolls, tolls[1]) * (1 - 1 / (1 + crowding**4))) / 2
    family, logs = totals.argmax(), jax.nn.log_softmax(totals)
    division = Division(jnp.exp(logs) @ each.probability, each.before[family], each.after[family])
    return Sum(division, prices[family], family, -2 * lax.cumlogsumexp(logs, reverse=True))


def weighed(record: Regressands, knots: Knots, table: Table, price: Array) -> tuple[Sum, Division]:
    """The sum over divisions, and the best one at a positive ``price``, or else at that sum's."""
    total = summed(record, knots, table)
    return total, best(table, knots, jnp.where(price > 0, price, total.price), total.family)


def informed(record: Regressands, found: Sum) -> Regressands:
    """The ``record``, with the odds of its longer memories as the whole of it has shown them."""
    prices = [0] * (len(record.memories) - FAMILIES) + list(found.prices)
    pairs = zip(record.memories, prices, strict=True)
    return record._replace(memories=tuple(m._replace(price=m.price + more) for m, more in pairs))
