"""Forecasts one step ahead on measured data, and the coverage of intervals on a known system."""

import warnings
from typing import Any

import jax
import numpy as np
from scipy.special import ndtri

import tvar_jax as tv
from comparison import baselines
from comparison.recordings import metro
from comparison.released import held_to_release
from comparison.tables import OURS, PAPER, PYDMD, SLIDING, Row, Table
from tvar_jax import core

_RIDGES = 10.0 ** np.arange(-5, 0.1, 0.5)
_HISTORY, _LEVEL = 800, 0.9


def _hold_last(params: core.Params, Z: np.ndarray) -> np.ndarray:
    """Apply the last operator to each column of Z."""
    W, G, V, X = params
    return W @ np.einsum("acb,c->ab", G.reshape(len(G), X.shape[1], -1), X[-1]) @ (V.T @ Z)


def _sliding(S: np.ndarray, split: int, rank: int, order: int, window: int) -> np.ndarray:
    """Refit on the `window` times before each prediction."""
    basis = baselines.components(S[:, :split], rank)
    Y, Z = basis.T @ S[:, order:], baselines.lag(basis.T @ S, order)
    columns = []
    for t in range(split - order, Y.shape[1]):
        y, z = Y[:, max(t - window, 0) : t], Z[:, max(t - window, 0) : t]
        columns.append(y @ (z.T @ np.linalg.solve(z @ z.T, Z[:, t])))
    return basis @ np.transpose(columns)


def _errors(S: np.ndarray, split: int, rank: int, order: int, season: int) -> dict[str, Any]:
    """Each method's relative error over the times from `split` on."""
    past, future = S[:, :split], S[:, split:]
    Z, delayed = baselines.lag(S, order)[:, split - order :], baselines.lag(past, order)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "At order")  # Every method gets the same order.
        fit = tv.fit(past, rank, order=order, dynamics="smooth", progress=False)
    automatic = tv.fit(past, dynamics="auto", progress=False)
    candidates = {
        OURS: [fit.one_step(future)],
        f"{OURS}, auto": [automatic.one_step(future)],
        PAPER: [_hold_last(baselines.paper(past, rank, order).params, Z)],
        PYDMD: [_hold_last(baselines.pydmd(delayed, r), Z)[: len(S)] for r in (rank, rank * order)],
        SLIDING: [_sliding(S, split, rank, order, w) for w in (120, 240, 480, 960, 1920)],
        "last value": [S[:, split - 1 : -1]],
        "last season": [S[:, split - season : -season]],
        "ridge VAR": [baselines.ridge_var(past, order, ridge) @ Z for ridge in _RIDGES],
    }
    return {
        name: float(min(np.linalg.norm(each - future) for each in some) / np.linalg.norm(future))
        for name, some in candidates.items()
    }


def one_step(_: range) -> Table:
    """Predict each time from the earlier ones."""
    trips = tv.datasets.nyc_taxi()
    S, years = trips.to_numpy().T.astype(float), trips.index.year
    late = _errors(S, np.sum(years < 2020), 8, 8, season=7)
    calm = _errors(S[:, years < 2020], np.sum(years < 2018), 8, 8, season=7)
    rows = [
        held_to_release(Row(task, found, "≤ ridge VAR", found[OURS] <= found["ridge VAR"]))
        for task, found in (
            ("taxi pickups, 2020–21 from 2012–19", late),
            ("taxi pickups, 2018–19 from 2012–17", calm),
            ("Hangzhou metro, last 5 days from 20", _errors(metro(), 20 * 108, 8, 8, season=108)),
        )
    ]
    note = (
        "Relative error one step ahead, with smooth dynamics of rank 8 and order 8. That order "
        'bounds the whole memory, so the column marked auto has `dynamics="auto"` and nothing else '
        "set. PyDMD runs on 8 stacked delays. It, the paper's model and the VAR keep their last "
        "operator; sliding DMD is refitted at each time. A season is a week for taxis and a day "
        "for the metro. The release is commit ba51c20."
    )
    return Table("Forecasts one step ahead", note, rows, {})


def _gaussian_band(params: core.Params, past: Any, steps: int) -> tuple[Any, Any]:
    """A band from the last operator, with the spread of that method's own recent residuals."""
    with jax.enable_x64(True):
        centre = np.asarray(core.forecast(params, past, steps))
        errors = (past[:, 1:] - np.asarray(core.predict(params, past)))[:, -100:]
    variances = []
    for _ in range(steps):
        variances.append(np.mean(errors**2, axis=1))
        errors = _hold_last(params, errors)
    width = ndtri((1 + _LEVEL) / 2) * np.sqrt(np.cumsum(variances, axis=0)).T
    return centre - width, centre + width


def intervals(seeds: range) -> Table:
    """How often the 90% intervals hold the truth, and how wide they are."""
    records: dict[str, list[Any]] = {}
    for seed in seeds:
        S = tv.datasets.regimes(seed).data
        for origin in range(_HISTORY, S.shape[1] - 5, 37):
            past, future = S[:, origin - _HISTORY : origin], S[:, origin : origin + 5]
            fit = tv.fit(past, 4, dynamics="switching", progress=False)
            others = {
                PAPER: baselines.paper(past, 4).params,
                PYDMD: baselines.pydmd(past, 4),
                SLIDING: baselines.sliding(past, np.asarray(fit.params.W), 90, 4),
            }
            bands = {OURS: fit.forecast_interval(5, _LEVEL)}
            bands |= {name: _gaussian_band(params, past, 5) for name, params in others.items()}
            for name, (lower, upper) in bands.items():
                covered = (lower <= future) & (future <= upper)
                records.setdefault(name, []).append([covered.mean(0), (upper - lower).mean(0)])
    rows = []
    for ahead in (1, 5):
        parts = {name: np.array(record)[:, :, ahead - 1].T for name, record in records.items()}
        values = {
            name: f"{covered.mean():.1%}, width {np.median(width):.3g}"
            for name, (covered, width) in parts.items()
        }
        met = 0.85 <= parts[OURS][0].mean() <= 0.95
        rows.append(Row(f"regimes, {ahead} ahead", values, "85% to 95%", met))
    note = (
        f"Coverage of 90% intervals over {len(records[OURS])} forecasts, each fitted "
        f"to the {_HISTORY} times before it, and the median width. Some begin just after a switch. "
        "The other methods get Gaussian bands from their last 100 residuals; the window is 90."
    )
    return Table("Intervals on a known system", note, rows, {})
