"""Give a fit with penalised dynamics its forecaster, which takes one more pass over the data."""

import functools

import numpy as np

from tvar_jax import _outlook
from tvar_jax._arrays import AnyArray, fetch, namespace
from tvar_jax._compress._blocks import Blocks
from tvar_jax._dynamics import History
from tvar_jax._fitting._filling import filled
from tvar_jax._fitting._intake import Intake
from tvar_jax._fitting._state import State
from tvar_jax._prepare._scaling import Scaling
from tvar_jax._prepare._survey import Rows


def _from_block(
    asked: _outlook.Wanted,
    amplitudes: np.ndarray,
    missing: list[float],
    scaling: Scaling,
    W: np.ndarray,
    picked: np.ndarray,
    block: AnyArray,
) -> _outlook.Excerpt:
    """The excerpt of one raw block, whose kept series have the modes W."""
    times = np.concatenate([asked.steps, asked.steps + 1, asked.last])
    columns = scaling.apply(block[:, times], missing)
    own: Rows = slice(None)
    if len(columns) > len(W):  # On a device the series that are not kept stay, as rows of zeros.
        W, own = np.nan_to_num(scaling.scatter(W)), scaling.kept
    values, shape = columns[:, : len(amplitudes)], (len(W), 2, len(asked.steps))
    remainder = values - namespace(block).asarray(W) @ amplitudes.T
    return _outlook.Excerpt(
        scaling.select(picked).apply(fetch(block[picked]), missing),
        _outlook.traits_of(values.reshape(shape), remainder.reshape(shape))[own],
        np.array(fetch(columns[:, len(amplitudes) :])[own]),
    )


def _excerpt(state: State, blocks: Blocks, asked: _outlook.Wanted) -> _outlook.Excerpt:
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
    return _outlook.Excerpt(rows[picked], traits[order], last[order])


def with_forecaster(state: State, history: History, intake: Intake) -> State:
    """The `state` with a forecaster and its bands, unless the record is too short to test them."""
    # Its autoregressions reach back for hundreds of times, and so across the joins of trials.
    asked = None if intake.trials else _outlook.wanted(history, intake.source.empty)
    if asked is None:
        return state
    excerpt = _excerpt(state, intake.blocks, asked)
    periods = (2 * np.pi / cycle.exponent.imag for cycle in history.between(0, history.T))
    folds, W = _outlook.choose_folds(excerpt.rows, periods), state.params.W
    if len(excerpt.rows) == len(W) and np.isnan(excerpt.rows).any():
        # Every series is at hand, so the amplitudes need not rest on each time's own values alone.
        amplitudes = filled(state, excerpt.rows, folds, True).T @ W
        state = state._replace(record=state.record._replace(amplitudes=amplitudes))
    forecaster, bands = _outlook.learn(history, state.record.amplitudes.T, asked, excerpt, folds)
    return state._replace(forecaster=forecaster, bands=bands)
