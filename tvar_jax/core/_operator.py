"""The modes' operator: its constant part, and the few directions G in which it moves.

Given the path of x_t, they are one regression; given them, the path is one smoother. The two
alternate, each allowing for the doubt about the other (variational Bayes), so a direction that the
data does not need shrinks to nothing. This runs on sums over a fixed number of stretches of time,
and costs the same on a record of any length.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvar_jax.core._drift import (
    FRESH,
    Operator,
    Prior,
    moving_noise,
    rates,
    sparse_rates,
    tails,
    trust,
)
from tvar_jax.core._evidence import (
    Moments,
    average,
    posterior,
    regress,
    reweighed,
    unit_shapes,
    walk_price,
)
from tvar_jax.core._linalg import cutoff, diagonal, reciprocal, root, rounding_variance, whitening
from tvar_jax.core._parts import Parts, parts_of
from tvar_jax.core._smoother import smooth
from tvar_jax.core._states import Steps

ROUNDS = 12
# The summed variance of the steps of x_t, in units of its own. Bursts of noise are best fitted by
# an operator that forgets itself from one stretch to the next, which comes to twice their number.
_RENEWALS = 8.0
_AMPLE = 100  # steps for each entry of the state
_UNSEEN = 0.02  # of an input's strongest delay: how far one with no mean effect may still move
_BLUR = 4  # stretches, at least, in a window of the first guess at the path


class Verdict(NamedTuple):
    """How the search went."""

    cost: Array  # (), −2 log evidence of the amplitudes
    losses: Array  # (ROUNDS,), the negative log evidence after each round
    moves: Array  # (), the probability that the operator moves at all
    shares: Array  # (k,), from 0 to 1: how well the data shows each direction's path
    error: Array  # (), the mean squared error of all the amplitudes together
    ridge: Array  # (), in the unit of a given one
    kept: Array  # (), the moving operator's share in the result: at least ``moves``


def _shapes(steps: Steps) -> np.ndarray:
    """A prior variance for the constant, each filter and each mode read, and each input's term."""
    (R, P), J = steps.mean.shape, steps.delayed.size
    entry = np.arange(P) - 1 - J
    by_filter = np.arange((P - 1 - J) // R)[:, None] == entry[None, :] // R
    by_mode = (np.arange(R)[:, None] == entry[None, :] % R) & (entry >= 0)[None, :]
    return np.concatenate([np.eye(1, P), by_filter, by_mode, np.eye(J, P, 1)]).astype(steps.Y.dtype)


def _moving_shapes(steps: Steps, shapes: Array, strengths: Array) -> tuple[Array, Array]:
    """The ``shapes`` (g, P) for a direction of movement, and how likely each entry (P,) is to move.

    An input's effect drifts at the delays at which it acts. A variance for each delay would let a
    direction fit the noise.
    """
    (terms, Q), P = steps.delayed.shape, shapes.shape[1]
    if not Q:
        return shapes, jnp.ones_like(shapes[0])
    J, own = terms * Q, strengths[-terms * Q :].reshape(terms, Q)
    shares = _UNSEEN + (1 - _UNSEEN) * own * reciprocal(own.max(axis=0, keepdims=True))
    by_input = jnp.einsum("lq,lqp->qp", shares, shapes[-J:].reshape(terms, Q, P))
    moving = jnp.concatenate([shapes[:-J], jnp.pad(by_input, ((0, J - Q), (0, 0)))])
    return moving, jnp.pad(shares.ravel(), (1, P - 1 - J), constant_values=1)


def _whitened(X: Array, C: Array, shares: Array) -> tuple[Array, Array]:
    """X (n, k) less its mean, and the matrix (k, k) that gives it unit second moments."""
    X = X - (shares @ X)[None]
    second = X.T * shares[None] @ X + jnp.tensordot(shares, C, 1)
    tiny = cutoff(X.dtype) * diagonal(second) + rounding_variance(X.dtype) ** 0.5
    return X, whitening(second + jnp.diag(8 * tiny))[0]


def _first_path(data: Parts, total: Moments, prior: Prior, likely: Array) -> Array:
    """The leading components (n, k) of the operators of windows around each stretch."""
    n, P, dtype, directions = len(data.UU), len(total.UU), data.UU.dtype, prior.directions
    usual = total.UU / jnp.maximum(total.count, 1)
    usual += jnp.diag((1e-3 + (1 / likely - 1)) * diagonal(usual) + total.floor)
    inputs, outputs = whitening(usual)[0], whitening(total.noise(total.YY))[0]
    # With fewer steps than the state has entries, a window shows only where the state is.
    entries = likely @ (diagonal(total.UU) > total.count * total.floor).astype(dtype)
    width = jnp.clip(n * entries * reciprocal(total.count), _BLUR, 4 * _BLUR)
    fresh = jnp.minimum(data.joins, 1)
    places = jnp.where(prior.by_regimes, fresh.cumsum() - fresh, np.arange(n, dtype=dtype))
    apart = jnp.abs(places[:, None] - places[None])
    near = jnp.exp(-apart / jnp.where(prior.by_regimes, 1e-3, width))
    UU, UY = jnp.tensordot(near, data.UU, 1), jnp.tensordot(near, data.UY, 1)
    each = jax.vmap(whitening)(inputs @ UU @ inputs.T + jnp.eye(P, dtype=dtype)[None])[0]
    local = (each.mT @ (each @ (inputs @ UY @ outputs.T))).reshape(n, -1)
    shares = data.counts * reciprocal(total.count)
    local -= (shares @ local)[None]
    local *= reciprocal(root(shares @ jnp.sum(local**2, axis=1)))
    certain = jnp.zeros((n, len(directions), len(directions)), dtype)

    def iterate(X: Array, _: None) -> tuple[Array, None]:
        X, turn = _whitened(local @ (local.T @ (shares[:, None] * X)) + 1e-3 * X, certain, shares)
        return X @ turn.T, None

    turns = (1.5 + np.arange(len(directions), dtype=dtype)) * np.pi / (places[-1] + 1)
    return lax.scan(iterate, jnp.cos(jnp.outer(places + 0.25, turns)) * directions[None], length=6)[
        0
    ]


class _Round(NamedTuple):
    """The path, in units of its own spread, and the regression that it came from."""

    X: Array  # (n, k)
    C: Array  # (n, k, k)
    q: Array  # (n,)
    trust: Array  # (n,), the weight of each stretch
    strengths: Array  # (K g,)
    divergence: Array  # (), of the path's posterior from its prior, doubled
    operator: Operator
    verdict: Verdict


def _absence(steps: Steps, data: Parts, X: Array, trusted: Array) -> Array:
    """From 0 to 1, as one side of the path X (n, k) lacks a pattern that the other shows."""
    R, sides = len(steps.live), jax.nn.sigmoid(jnp.stack([X[:, 0], -X[:, 0]]) * 16)
    power = jnp.tensordot(sides * trusted[None], data.UU[:, -R:, -R:], 1)
    floor = jnp.diag(cutoff(X.dtype) ** 0.5 * jnp.trace(power.sum(axis=0)) + (1 - steps.live))
    whiteners = jax.vmap(whitening)(
        power + floor[None] + rounding_variance(X.dtype) * jnp.eye(R, dtype=X.dtype)[None]
    )[0]
    ratio = jnp.sum(whiteners @ power[::-1] * whiteners) / jnp.maximum(steps.live.sum(), 1)
    return jnp.clip(jnp.log10(ratio + 1) - 1, 0, 1)


def _ridge(steps: Steps, data: Parts, prior: Prior, at: _Round) -> Array:
    """The ridge on the whole operator at each step, beside the priors that the evidence sets.

    After a jump, directions that a regime never shows would keep whatever the step into it put
    there. A prior about zero that is worth two steps empties them. It fades on exact data.
    """
    count, modes = jnp.maximum(steps.counted.sum(), 1), jnp.maximum(steps.live.sum(), 1)
    # Their geometric mean, since a large mean or one strong mode says nothing of the others.
    heard, powers = steps.heard * steps.live, steps.counted @ steps.Y**2 / count
    logs = jnp.log(powers + rounding_variance(powers.dtype))
    power = modes * jnp.exp(heard @ logs / jnp.maximum(heard.sum(), 1))
    fresh = jnp.minimum(2 * power / count, root(power * at.verdict.error) / modes)
    fresh *= _absence(steps, data, at.X, at.trust)
    return jnp.where(prior.ridge < 0, jnp.where(prior.switching, fresh, 0), prior.ridge)


def _mimicry(steps: Steps, still: Operator, moving: Operator) -> Array:
    """From 0 to 1, as the ``still`` operator outgrows both the ``moving`` one and the identity.

    One operator can do the work of two regimes with different patterns, but only by being large.
    That tells only where it reads one lag, since more have large weights on any smooth data.
    """
    G = jnp.stack([still.G, moving.G]).at[:, 0].add(steps.mean[None])
    sizes, tiny = jnp.sum(G @ steps.metric * G, axis=(1, 2, 3)), cutoff(G.dtype)
    excess = jnp.minimum(
        sizes[0] / (sizes[1] + tiny) - 2, 4 * sizes[0] / (steps.live.sum() + tiny) - 5
    )
    return jnp.where(jnp.any(steps.U[:, 1 : -len(steps.live)] != 0), 0, jnp.clip(excess, 0, 1))


def _trust(data: Parts, H: Array, b: Array, whitener: Array, X: Array, modes: Array) -> Array:
    """A weight (n,) that is 1 but for a stretch that no one operator suits, since it holds a jump.

    H (n, K, K) and b (n, K) are the whitened products of G's effects, with each other and with Y.
    """
    x = jnp.pad(X, ((0, 0), (1, 0)), constant_values=1)
    squares = jnp.sum(data.YY * (whitener.T @ whitener)[None], axis=(1, 2))
    squares += jnp.sum(x * (jnp.sum(H * x[:, None], axis=2) - 2 * b), axis=1)
    return trust(squares, modes * jnp.maximum(data.counts, 1))


def _advance(
    steps: Steps, data: Parts, total: Moments, shapes: Array, prior: Prior, at: _Round
) -> _Round:
    """Fit G to the path, and then the path to G."""
    (n, k), (R, P), dtype = at.X.shape, steps.mean.shape, at.X.dtype
    K, count, modes = k + 1, jnp.maximum(total.count, 1), jnp.maximum(steps.live.sum(), 1)
    chosen, trusted, UU = prior.penalty < 0, at.trust, data.UU.reshape(n, -1)
    x = jnp.pad(at.X, ((0, 0), (1, 0)), constant_values=1)
    xx = x[:, :, None] * x[:, None, :] + jnp.pad(at.C, ((0, 0), (1, 0), (1, 0)))
    gram = ((xx.reshape(n, -1) * trusted[:, None]).T @ UU).reshape(K, K, P, P)
    gram = gram.swapaxes(1, 2).reshape(K * P, -1)
    cross = jnp.einsum("nk,npr->kpr", x * trusted[:, None], data.UY).reshape(K * P, R)

    weight = _ridge(steps, data, prior, at)
    ridge = weight * steps.metric
    form = jnp.tensordot(data.counts, xx, 1)
    pull = jnp.kron(form[:, :1], ridge @ steps.mean.T)
    found = posterior(gram + jnp.kron(form, ridge), cross - pull, at.strengths @ shapes)
    spread = found.spread
    beta, doubt = spread @ found.scores, spread @ spread.T
    unit = found.inverse.T @ found.scores
    left = jnp.tensordot(trusted, data.YY, 1) - beta.T @ (2 * cross - gram @ beta)
    noise = total.noise(left + unit.T @ unit)
    whitener, log = whitening(noise)
    strengths = reweighed(at.strengths, shapes, found, whitener, steps.live.sum())
    strengths = jnp.where(
        (prior.ridge == 0) & (jnp.arange(len(shapes)) < len(shapes) // K), at.strengths, strengths
    )
    cost = total.count * log + steps.live.sum() * found.occam.sum() + at.divergence
    cost -= modes * data.counts @ jnp.log(trusted)

    # A given penalty is on the operator's own steps, so it needs orthonormal directions.
    G = beta.reshape(K, P, R).mT
    lengths = jnp.einsum("krp,pq,lrq->kl", G[1:], steps.metric, G[1:])
    lengths += jnp.diag(8 * cutoff(dtype) * diagonal(lengths) + rounding_variance(dtype) ** 0.5)
    inner = jnp.where(chosen, jnp.eye(k, dtype=dtype), whitening(lengths)[0])
    turn = jnp.pad(inner, (1, 0)).at[0, 0].set(1)
    G = jnp.tensordot(turn, G, 1)
    doubt = jnp.einsum("ka,apbq,lb->kplq", turn, doubt.reshape(K, P, K, P), turn)
    white = jnp.einsum("sr,krp->kps", whitener, G)
    second = jnp.stack([jnp.einsum("kps,lqs->klpq", white, white), doubt.swapaxes(1, 2)])
    sure, doubted = (second.reshape(2 * K * K, -1) @ UU.T).reshape(2, K, K, n).transpose(0, 3, 1, 2)
    matched = jnp.einsum("kpr,npr->nk", white @ whitener, data.UY)
    H = trusted[:, None, None] * (sure + jnp.where(chosen, modes, 0) * doubted)
    b = trusted[:, None] * matched[:, 1:] - H[:, 1:, 0]
    variance = steps.live @ diagonal(noise) / modes
    steady = variance / (jnp.abs(prior.penalty) + cutoff(dtype) * variance) * data.spans
    q = jnp.where(chosen | prior.switching, at.q, jnp.minimum(steady, 1e3))
    path = smooth(H[:, 1:, 1:], b, q + FRESH * data.joins)
    second = path.mean[:, :, None] * path.mean[:, None, :] + path.covariance
    divergence = 2 * (jnp.sum(b * path.mean) - path.log_mass) - jnp.sum(H[:, 1:, 1:] * second)

    shares = data.counts / count
    X, outer = _whitened(path.mean, path.covariance, shares)
    X = X @ outer.T
    seen = shares @ X**2
    renewed = jnp.where(chosen, outer, jnp.eye(k, dtype=dtype))
    turned = path._replace(pull=path.pull @ renewed.T)
    most = jnp.asarray(_RENEWALS, dtype)
    next_q = jnp.where(
        prior.switching & chosen,
        sparse_rates(q, turned, data.spans, seen.sum(), most),
        rates(prior, q, turned, data.spans, variance, most),
    )
    # Each jump pays for the naming of its time, and a drift for its rate.
    jumps = jnp.where(prior.by_regimes, data.changes, q @ path.grip / jnp.maximum(seen.sum(), 1))
    cost += jnp.where(prior.switching, 2 * math.log(n) * jumps, jnp.log(count))
    walked = jnp.sum((q[:, None] * path.pull) ** 2) / jnp.maximum(seen.sum(), 1)
    rate = jnp.where(chosen, jnp.maximum(q.sum(), walked), q.sum()) * reciprocal(data.spans.sum())
    # A direction that is all doubt, once scaled to unit length, would have doubt without bound.
    unsure = jnp.einsum("kpkq,pq->k", doubt, steps.metric) * variance * modes
    kept = lax.rsqrt(1 + jnp.where(chosen, 0, unsure.at[0].set(0)))
    doubt *= jnp.outer(kept, kept)[:, None, :, None]
    return _Round(
        X,
        outer @ path.covariance @ outer.T,
        next_q,
        jnp.where(prior.switching, _trust(data, sure, matched, whitener, path.mean, modes), 1),
        strengths,
        divergence,
        Operator(G, doubt.reshape(K * P, -1), noise, rate),
        at.verdict._replace(
            cost=cost,
            shares=seen,
            error=jnp.maximum(jnp.trace(left), 0) / count,
            ridge=weight,
        ),
    )


def _plainness(steps: Steps, prior: Prior, order: Array) -> Array:
    """From 0 to 1, as a constant operator gives up its priors for plain least squares.

    Shrinkage takes at most P / n off the error's variance, and hides weak links. So it ends where
    that is under a hundredth, if the state holds every lag.
    """
    R, count = len(steps.live), steps.counted.sum()
    entries = jnp.sum(jnp.any(steps.U != 0, axis=0)).astype(count.dtype)
    whole = order <= (steps.U.shape[1] - 1 - steps.delayed.size) // R
    ample = jnp.clip(2 * count / (_AMPLE * jnp.maximum(entries, 1)) - 1, 0, 1)
    return jnp.where(
        prior.ridge == 0, 1, jnp.where(prior.constant & whole & (prior.ridge < 0), ample, 0)
    )


def learn_operator(
    steps: Steps, ages: Array, order: Array, prior: Prior, rounds: Array | int
) -> tuple[Operator, Verdict]:
    """The operator under the ``prior``, after that many ``rounds``, at most ``ROUNDS``."""
    (R, P), dtype, k = steps.mean.shape, steps.Y.dtype, len(prior.directions)
    Y, count = steps.Y - steps.U @ steps.mean.T, steps.counted.sum()
    h = moving_noise(Y, steps)[0]
    h *= tails(Y / jnp.sqrt(h)[:, None], steps)
    plain = _plainness(steps, prior, order)
    h **= 1 - plain * (prior.directions.sum() == 0).astype(dtype)
    # Weights of mean one leave the penalties their unit.
    h *= (steps.counted @ (1 / h) + cutoff(dtype)) / (count + cutoff(dtype))
    data = parts_of(steps, Y, steps.counted / h, ages, order, prior)
    YY = Y.T * (steps.counted / h)[None] @ Y
    floor = 8 * cutoff(dtype) * jnp.trace(YY) * reciprocal(count) + rounding_variance(dtype)
    total = Moments(data.UU.sum(axis=0), data.UY.sum(axis=0), YY, count, floor, steps.live)

    ridge = count * jnp.maximum(prior.ridge, 0) * steps.metric
    pull = ridge @ steps.mean.T
    ridged = total._replace(UU=total.UU + ridge, UY=total.UY - pull, YY=YY + steps.mean @ pull)
    heard = jnp.where(
        prior.ridge == 0,
        1,
        jnp.tile(steps.heard, P // R + 1)[-P:].at[: 1 + steps.delayed.size].set(1),
    )
    unshrunk = unit_shapes(jnp.asarray(_shapes(steps)), total)
    shapes = unshrunk * heard[None]
    found, strengths = regress(ridged, shapes, prior.ridge == 0)
    best = average(
        ridged, found, steps.slow, walk_price(steps.live.sum() ** 2) + steps.caution, steps.chance
    )
    flat = posterior(total.UU, total.UY, unshrunk.sum(axis=0) / cutoff(dtype))
    beta = (1 - plain) * best.mean + plain * flat.spread @ flat.scores
    doubt = (1 - plain) * best.spread @ best.spread.T + plain * flat.spread @ flat.spread.T
    left = YY - beta.T @ (2 * total.UY - total.UU @ beta)
    still = Operator(
        jnp.pad(beta.T[None], ((0, k), (0, 0), (0, 0))),
        jnp.pad(doubt, (0, k * P)),
        total.noise(left),
        0 * count,
    )
    offset = steps.live.sum() * (steps.counted @ jnp.log(h) + count * math.log(math.tau * math.e))
    verdict = Verdict(
        best.cost,
        jnp.full(ROUNDS, best.cost, dtype),
        0 * count,
        0 * prior.directions,
        jnp.maximum(jnp.trace(left), 0) * reciprocal(count),
        jnp.maximum(prior.ridge, 0),
        0 * count,
    )
    operator = still
    if k:
        spare = prior.by_regimes & (np.arange(k, dtype=dtype) >= data.joins.sum())
        prior = prior._replace(directions=jnp.where(spare, 0, prior.directions))
        drifting, likely = _moving_shapes(steps, shapes, strengths)
        X = _first_path(data, total, prior, likely)
        rate = jnp.sum(jnp.diff(X, axis=0) ** 2) * reciprocal(prior.directions.sum())
        first = jnp.where(prior.ridge == 0, 1 / cutoff(dtype), strengths + 1)
        start = _Round(
            X,
            jnp.zeros((len(X), k, k), dtype) + jnp.diag(1 - prior.directions)[None],
            jnp.minimum(rate, _RENEWALS) * data.spans * reciprocal(data.spans.sum()),
            jnp.ones_like(data.counts),
            jnp.concatenate([first, jnp.repeat(prior.directions, len(shapes))]),
            0 * count,
            still,
            verdict,
        )
        every = jax.scipy.linalg.block_diag(shapes, *[drifting] * k)

        def advance(number: Array, at: _Round) -> _Round:
            at = _advance(steps, data, total, every, prior, at)
            losses = jnp.where(jnp.arange(ROUNDS) >= number, at.verdict.cost, at.verdict.losses)
            return at._replace(verdict=at.verdict._replace(losses=losses))

        *_, moving, moved = lax.fori_loop(0, rounds, advance, start)
        chance = steps.chance * reciprocal(count) / diagonal(still.noise)
        mimic = _mimicry(steps, still, moving) * moved.shares.max()
        # The regimes are then forgiven what their ridge may cost, which is to double the noise.
        caution = (1 - mimic) * steps.caution - mimic * math.log(2) * count * steps.live.sum()
        choosing = count * steps.live @ jnp.log1p(chance) + caution
        gain = best.least - moved.cost - choosing
        # Between orders the prices stand, since a drift can stand in for a long memory. At one
        # order, a path that is shown has paid for its doubt, and only some errors compound.
        waived = moved.shares.max() * jnp.log(jnp.maximum(count, 1)) + (1 - mimic) * steps.harmless
        gains = jnp.stack([gain, gain + jnp.where(prior.switching, 0, waived)])
        weights = (
            jnp.where(prior.penalty < 0, jax.nn.sigmoid(gains / 2), 1) * prior.directions.max()
        )
        moved = moved._replace(cost=moved.cost + choosing, moves=1 + 0 * count)

        def mixed(share: Array, *both: Any) -> Any:
            return jax.tree.map(lambda a, b: (1 - share) * a + share * b, *both)

        # Where there are change points, the operator steps, however little it gains by it.
        cost = mixed(weights[0], verdict.cost, moved.cost)
        rival, share = jnp.where(data.changes > 0, prior.directions.max(), weights)
        operator, verdict = mixed(share, still, moving), mixed(rival, verdict, moved)
        verdict = verdict._replace(
            cost=cost, moves=weights[0], shares=share * moved.shares, kept=share
        )
    verdict = verdict._replace(cost=verdict.cost + offset, losses=(verdict.losses + offset) / 2)
    return operator._replace(G=operator.G.at[0].add(steps.mean)), verdict
