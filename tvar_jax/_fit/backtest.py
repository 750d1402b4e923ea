"""Give a fit with penalised dynamics its forecaster, which takes one more pass over the data."""

import functools

import numpy as np

from tvar_jax import _forecasts
from tvar_jax._compute import AnyArray, fetch, namespace
from tvar_jax._dynamics import History
from tvar_jax._fit.intake import Intake
from tvar_jax._prepare import Blocks, Rows, Scaling
from tvar_jax._result import State, filled


def _from_block(
    asked: _forecasts.Wanted,
    amplitudes: np.ndarray,
    missing: list[float],
    scaling: Scaling,
    W: np.ndarray,
    picked: np.ndarray,
    block: AnyArray,
) -> _forecasts.Excerpt:
    """The excerpt of one raw block, whose kept series have the modes W."""
    times = np.concatenate([asked.steps, asked.steps + 1, asked.last])
    columns = scaling.apply(block[:, times], missing)
    own: Rows = slice(None)
    if len(columns) > len(W):  # On a device the series that are not kept stay, as rows of zeros.
        W, own = np.nan_to_num(scaling.scatter(W)), scaling.kept
    values, shape = columns[:, : len(amplitudes)], (len(W), 2, len(asked.steps))
    remainder = values - namespace(block).asarray(W) @ amplitudes.T
    return _forecasts.Excerpt(
        scaling.select(picked).apply(fetch(block[picked]), missing),
        _forecasts.traits_of(values.reshape(shape), remainder.reshape(shape))[own],
        np.array(fetch(columns[:, len(amplitudes) :])[own]),
    )


def _excerpt(state: State, blocks: Blocks, asked: _forecasts.Wanted) -> _forecasts.Excerpt:
    scaling, record = state.scaling, state.record
    positions = np.cumsum(scaling.kept) - 1
    chosen = scaling.kept & np.isin(positions, asked.series)
    amplitudes = record.amplitudes[np.append(asked.steps, asked.steps + 1)]
    task = functools.partial(_from_block, asked, amplitudes, record.missing.tolist())
    kept = [positions[rows][scaling.kept[rows]] for rows in blocks.rows]
    tasks = [
        functools.partial(
            task, scaling.select(rows), state.params.W[own], np.flatnonzero(chosen[rows])
        )
        for rows, own in zip(blocks.rows, kept, strict=True)
    ]
    rows, traits, last = map(np.concatenate, zip(*blocks.map(tasks, "backtesting"), strict=True))
    order = np.concatenate(kept)
    picked, order = np.argsort(order[np.isin(order, asked.series)]), np.argsort(order)
    return _forecasts.Excerpt(rows[picked], traits[order], last[order])


def with_forecaster(state: State, history: History, intake: Intake) -> State:
    """The `state` with a forecaster and its bands, unless the record is too short to test them."""
    # Its autoregressions reach back for hundreds of times, and so across the joins of trials.
    asked = None if intake.trials.separate else _forecasts.wanted(history, intake.source.empty)
    if asked is None:
        return state
    excerpt = _excerpt(state, intake.blocks, asked)
    periods = (2 * np.pi / cycle.exponent.imag for cycle in history.between(0, history.T))
    folds, W = _forecasts.choose_folds(excerpt.rows, periods), state.params.W
    if len(excerpt.rows) == len(W) and np.isnan(excerpt.rows).any():
        # Every series is at hand, so the amplitudes need not rest on each time's own values alone.
        amplitudes = filled(state, excerpt.rows, folds, True).T @ W
        state = state._replace(record=state.record._replace(amplitudes=amplitudes))
    forecaster, bands = _forecasts.learn(history, state.record.amplitudes.T, asked, excerpt, folds)
    return state._replace(forecaster=forecaster, bands=bands)
