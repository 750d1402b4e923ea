"""Choose how to forecast, and how wide the intervals are, by a backtest on the fitted times."""

from typing import NamedTuple

import numpy as np

from tvar_jax._compute import AnyArray, fetch, namespace
from tvar_jax._dynamics import History
from tvar_jax._forecasts.bands import Bands, calibrate
from tvar_jax._forecasts.blends import Blend, admit, blend, fitted_weights
from tvar_jax._forecasts.bridge import bridged, mean_square
from tvar_jax._forecasts.forecaster import Forecaster
from tvar_jax._forecasts.operator import held_out
from tvar_jax._forecasts.plans import Trials, plan, season
from tvar_jax._support import one_blas_thread

_FEWEST_PAIRS = 16  # of observed times in a row, for a backtest to tell anything
_SAMPLED_SERIES, _SAMPLED_VALUES, _SAMPLED_STEPS = 128, 2**22, (128, 1024)
_KEPT_VALUES = 2**18  # of the remainder's last times, unless W itself is larger
_SOONER = 3
_GROUPS = (0.3, 0.9)  # the correlations that part noise, passing remainders and lasting ones


class Wanted(NamedTuple):
    """The part of the data that is to be read, and the plan that it serves."""

    trials: Trials
    series: np.ndarray  # (m,), whole
    steps: np.ndarray  # the times at which every series' step to the next is measured
    last: np.ndarray  # the last times, at which every series is kept


class Excerpt(NamedTuple):
    """That part, in the solver's units. Gaps are NaN."""

    rows: np.ndarray  # (m, T)
    traits: np.ndarray  # (n, 4), as `traits_of` gives them
    last: np.ndarray  # (n, l + 1)


def wanted(history: History, filled: np.ndarray) -> Wanted | None:
    """What to read of the data, or None if it is too short. Times `filled` (T,) held no value."""
    (n, R), (_, amplitudes, observed, *_) = history.model.params.W.shape, history.model.tracker
    end = np.flatnonzero(~filled)[-1] + 1
    pairs, random = np.flatnonzero(observed[1:] & observed[:-1]), np.random.default_rng(0)
    if len(pairs) < _FEWEST_PAIRS:
        return None
    period = season(history.between(0, history.T), amplitudes.var(axis=0).sum(), min(end / 3, 1024))
    count = min(n, _SAMPLED_SERIES, max(_SAMPLED_VALUES // history.T, 16))
    trials = plan(observed[:end], period, count)
    if len(trials.origins) < _FEWEST_PAIRS / 2:
        return None
    lags = min(trials.lags, max(_KEPT_VALUES // n, R, 2) - 1)
    series = random.permutation(n)[:count]
    steps = random.permutation(pairs)[: np.clip(_SAMPLED_VALUES // n, *_SAMPLED_STEPS)]
    return Wanted(trials, np.sort(series), np.sort(steps), np.arange(end - lags - 1, end))


def traits_of(values: AnyArray, remainder: AnyArray) -> np.ndarray:
    """Four variances (m, 4) of series and their remainders (m, 2, k), given at k pairs of times.

    They are those of its steps, of its remainder's steps, of its values and of its remainder.
    """
    xp = namespace(values)
    steps = [part[:, 1] - part[:, 0] for part in (values, remainder)]
    values, remainder = (part.reshape(len(part), 2 * part.shape[2]) for part in (values, remainder))
    mean = xp.nansum(values, axis=1) / xp.maximum(xp.sum(~xp.isnan(values), axis=1), 1)
    traits = np.transpose([*map(mean_square, (*steps, values - mean[:, None], remainder))])
    # A series that was never seen at two times in a row is taken for noise.
    unpaired = fetch(xp.isnan(steps[0]).all(axis=1))
    traits[unpaired, :2] = 2 * traits[unpaired, 2:]
    return traits


def _inverse_root(variances: np.ndarray) -> np.ndarray:
    """1 / √variances, or 0 for what is only rounding."""
    live = variances > 1e-26 * variances.max(initial=0)
    return live / np.sqrt(np.where(live, variances, 1))


def _groups(persistence: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The group (n,) of each series. One that few of those `chosen` share joins the nearest."""
    kinds = np.digitize(persistence, _GROUPS)
    counts = np.bincount(kinds[chosen])
    large = np.flatnonzero(counts >= len(chosen) / 10)
    return np.abs(kinds[:, None] - large).argmin(axis=1).astype(np.int8)


def _modes(
    history: History, amplitudes: np.ndarray, shared: np.ndarray, say: np.ndarray, trials: Trials
) -> tuple[Blend, np.ndarray, np.ndarray, np.ndarray]:
    """The blend for the amplitudes (R, T), the operator, its share, and the errors (R, n, H)."""
    own = np.stack([fitted_weights(row[None], trials, trials.lags) for row in amplitudes], axis=2)
    weights = np.concatenate([own, np.broadcast_to(shared[:, :, None], own.shape)], axis=1)
    emphasis = say[:, None, None] * trials.counted(history.model.tracker.observed[None])
    found, errors = blend(amplitudes, weights, emphasis, trials)
    changes = history.changes[history.changes > history.model.order]
    rival, operator = held_out(history.model, changes, trials, errors, emphasis)
    return found, operator, *admit(errors, rival, emphasis, trials)


def _rest(
    rows: np.ndarray,
    unit: np.ndarray,
    shared: np.ndarray,
    emphasis: np.ndarray,
    trials: Trials,
    rank: int,
) -> tuple[Blend, np.ndarray, np.ndarray]:
    """The blend for remainders (m, T) in steps of 1 / `unit`, their fading, and the errors.

    The modes take the slowest wanderings out of the fitted times, and not out of later ones. What
    they leave even of random walks comes back to zero in about T / (π² rank) steps. So a remainder
    may fade only if it does so far sooner.
    """
    own = fitted_weights(rows * unit[:, None], trials, shared.shape[2])
    weights = np.concatenate([own, shared], axis=1)[:, :, None]
    found, errors = blend(rows, weights, emphasis, trials)
    fading, faded = admit(errors, -rows[:, trials.targets], emphasis, trials)
    soon = trials.knots <= max(rows.shape[1] / (_SOONER * np.pi**2 * (rank + 1)), 1)
    return (found, fading, faded) if fading[soon].any() else (found, 0 * fading, errors)


@one_blas_thread()
def learn(
    history: History, amplitudes: np.ndarray, asked: Wanted, excerpt: Excerpt, folds: np.ndarray
) -> tuple[Forecaster, Bands]:
    """Run the backtest, on the `amplitudes` (R, T) and on the series that were `asked` for."""
    trials, chosen, _, last = asked
    W, traits, lags = np.asarray(history.model.params.W, float), excerpt.traits, len(last) - 1
    persistence = np.clip(1 - traits[:, 1] * _inverse_root(2 * traits[:, 3]) ** 2, 0, 1)
    group = _groups(persistence, chosen)
    inside = W[chosen] @ amplitudes
    remainder = bridged(excerpt.rows - inside, persistence[chosen])
    rows, counted = inside + remainder, trials.counted(~np.isnan(excerpt.rows))
    # Each series has the same say, whatever its size.
    per_step, per_rest, say = (_inverse_root(each)[chosen] for each in traits.T[:3])
    shared = fitted_weights(rows * per_step[:, None], trials, trials.lags)
    modes, operator, operator_share, errors = _modes(
        history, amplitudes, shared, np.linalg.norm(say[:, None] * W[chosen], axis=0), trials
    )
    errors, emphasis, rests = np.tensordot(W[chosen], errors, 1), say[:, None, None] * counted, []
    if lags < trials.lags:
        shared = fitted_weights(rows * per_step[:, None], trials, lags)
    for own in (group[chosen] == g for g in range(group.max() + 1)):
        found, fading, left = _rest(
            remainder[own], per_rest[own], shared, emphasis[own], trials, W.shape[1]
        )
        rests.append((*found, fading))
        errors[own] += left

    at = np.isin(trials.horizons, trials.knots)
    unmoved = rows[:, trials.origins, None] - rows[:, trials.targets]
    squares = np.sum((emphasis * np.array([errors, unmoved]))[..., at] ** 2, axis=(1, 2))
    rest_weights, rest_shares, fadings = map(np.array, zip(*rests, strict=True))
    forecaster = Forecaster(
        knots=trials.knots,
        mode_weights=modes.weights,
        mode_shares=modes.shares,
        operator=operator,
        operator_share=operator_share,
        rest_weights=rest_weights,
        rest_shares=rest_shares,
        fading=fadings,
        group=group,
        deviation=np.sqrt(traits[:, 3]),
        remainder=bridged(excerpt.last - W @ amplitudes[:, last], persistence),
        end=int(last[-1]) + 1,
        folds=folds,
        errors=squares / np.maximum(np.count_nonzero(emphasis[..., at], axis=(0, 1)), 1),
    )
    bands = calibrate(errors[..., at], counted[..., at], rows, chosen, traits, trials, lags)
    return forecaster, bands
