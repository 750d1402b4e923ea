"""Reading the operator, beside statsmodels' autoregression on all times or on a rolling window."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.api import datasets
from statsmodels.regression.rolling import RollingOLS
from statsmodels.tsa.api import VAR

import tvar_jax as tv
from comparison.tables import OURS, Row, Table

PEER = "statsmodels"
OPERATOR = np.array([[0.5, 0.0, 0.1], [0.2, 0.4, 0.0], [0.0, -0.2, 0.3]])
# Diebold and Yilmaz (2012), table 2, in percent.
PUBLISHED = np.array(
    [
        [88.76, 7.29, 0.35, 3.61],
        [10.21, 81.45, 2.73, 5.61],
        [0.47, 3.70, 93.69, 2.14],
        [5.69, 7.03, 1.55, 85.73],
    ]
)
_WINDOWS = (30, 45, 60, 80, 110, 150, 200, 300)
_MIXING = np.array([[1, 0, 0], [0.3, 1, 0], [0, 0.3, 1]])


def system(
    seed: int, amplitude: float = 0, turns: float = 1, louder: float = 1, T: int = 600
) -> tuple[np.ndarray, np.ndarray]:
    """Three series (3, T) and their operators (T, 3, 3). The weight of series 1 on 0 is a sine.

    The noise is that many times `louder` in the second half.
    """
    S = _MIXING @ np.random.default_rng(seed).normal(size=(3, T))
    S[:, T // 2 :] *= louder
    A = np.tile(OPERATOR, (T, 1, 1))
    A[:, 0, 1] = amplitude * np.sin(2 * np.pi * turns * np.arange(T) / T)
    for t in range(1, T):
        S[:, t] += A[t] @ S[:, t - 1]
    return S, A


def volatilities() -> pd.DataFrame:
    """Diebold and Yilmaz's daily log volatilities, as the manual says how to export them."""
    folder = Path(os.environ.get("TVAR_JAX_DATA", "."))
    return tv.read(folder / "trials" / "ConnectednessApproach" / "dy2012.csv")


def growth_rates() -> pd.DataFrame:
    """Those of output, consumption and investment, in statsmodels' `macrodata`."""
    levels = datasets.macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    return np.log(levels).diff().dropna()


def shares(results: Any, steps: int = 10) -> np.ndarray:
    """The generalised shares (N, N) of a fit of statsmodels."""
    noise = np.asarray(results.sigma_u)
    says = np.sum((results.ma_rep(steps - 1) @ noise) ** 2, axis=0) / np.diag(noise)
    return says / says.sum(axis=1, keepdims=True)


def response_miss(data: pd.DataFrame, order: int, orthogonal: bool, steps: int = 10) -> float:
    """The largest difference from statsmodels' responses, over the peak of that pair of series."""
    fit = tv.fit(data, data.shape[1], order, dynamics=tv.Constant(ridge=0))
    theirs = VAR(data.to_numpy()).fit(order)
    noise = theirs.sigma_u
    shocks = np.linalg.cholesky(noise) if orthogonal else noise / np.sqrt(np.diag(noise))
    expected = theirs.ma_rep(steps) @ shocks
    ours = [fit.response(name, steps, orthogonal=orthogonal).estimate for name in data]
    return float((np.abs(np.stack(ours, axis=2) - expected) / np.abs(expected).max(axis=0)).max())


def _crisis(total: pd.Series) -> tuple[str, bool]:
    peak, ratio = total.idxmax(), total.max() / total[:"2007-06"].median()
    within = pd.Timestamp("2007-07") <= peak < pd.Timestamp("2010")
    return f"{total.max():.1%} on {peak.date()}, {ratio:.2f} ×", bool(within and ratio >= 1.4)


def measured(_: range) -> Table:
    """Published shares, the crisis of 2008, and responses."""
    data, rows = volatilities(), []
    theirs = 100 * shares(VAR(data.to_numpy()).fit(4))
    for name, given in (("on its dates", data), ("row after row", data.reset_index(drop=True))):
        ours = 100 * tv.fit(given, 4, 4, dynamics="constant").influence(10).to_numpy()
        values = {
            method: f"{np.abs(table - PUBLISHED).max():.2f}; {100 - np.trace(table) / 4:.2f}%"
            for method, table in ((OURS, ours), (PEER, theirs))
        }
        met = np.abs(ours - PUBLISHED).max() <= 1 and abs(87.4 - np.trace(ours) / 4) <= 0.5
        task = f"constant, {name}: largest miss in points; total"
        rows.append(Row(task, values, "≤ 1; 12.6% ± 0.5", bool(met)))
    ends = range(200, len(data), 5)
    windows = (shares(VAR(data.to_numpy()[end - 200 : end]).fit(4)) for end in ends)
    rolling = pd.Series([1 - np.trace(each) / 4 for each in windows], data.index[ends])
    for center in (True, False):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The data has a large mean")
            fit = tv.fit(data, 4, 4, dynamics="smooth", center=center)
            text, met = _crisis(fit.connectedness(10))
        task = f"smooth, `center={center}`: peak, and over the earlier median"
        values = {OURS: text, PEER: _crisis(rolling)[0]}
        rows.append(Row(task, values, "mid-2007 to 2009; ≥ 1.4 ×", met))
    for orthogonal in (False, True):
        miss = max(response_miss(growth_rates(), order, orthogonal) for order in (1, 2, 4, 8))
        task = f"`macrodata`, {'Cholesky' if orthogonal else 'generalised'} responses"
        rows.append(Row(task, {OURS: f"{miss:.1e} of the peak"}, "≤ 0.05", miss <= 0.05))
    note = (
        "The four markets of Diebold and Yilmaz (2012), at rank 4, order 4 and 10 steps, beside "
        "their published table. On its dates, market holidays are gaps; the paper takes its rows "
        "as they come. For the peak, statsmodels rolls over 200 days. The responses are those of "
        "`Constant(ridge=0)` against statsmodels', at worst over the orders 1, 2, 4 and 8."
    )
    return Table("Who drives whom", note, rows, {})


def rolling_weight(S: np.ndarray, window: int) -> np.ndarray:
    """That (T − 1,) of series 1 on 0, on windows that are centred where they can be."""
    found = RollingOLS(S[0, 1:], S[:, :-1].T, window).fit(params_only=True).params[window - 1 :, 1]
    return np.pad(found, (window // 2, (window - 1) // 2), mode="edge")


def _sine_row(seeds: range, turns: float) -> Row:
    covered, errors, theirs, others, swings, found = [], [], [], [], [], []
    for seed in seeds:
        S, A = system(seed, 0.4, turns)
        fit, true = tv.fit(S, 3, dynamics="smooth"), A[1:].reshape(-1, 9).T
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The fit's shrinkage")
            bands = np.array([fit.coefficient(j, i).T for i in range(3) for j in range(3)])
        inside = (bands[:, 1] <= true) & (true <= bands[:, 2])
        covered.append(inside[1].mean())
        others.append(np.delete(inside, 1, axis=0).mean())
        swings.append(np.delete(bands[:, 0], 1, axis=0).std(axis=1).mean())
        errors.append(np.mean((bands[1, 0] - true[1]) ** 2))
        theirs.append([np.mean((rolling_weight(S, w) - true[1]) ** 2) for w in _WINDOWS])
        found.append(fit.test_constancy().pvalue < 0.05)
    error, peer = np.sqrt(np.mean(errors)), np.sqrt(np.mean(theirs, axis=0))
    values = {
        OURS: float(error),
        "rolling": float(peer.min()),
        "best window": str(_WINDOWS[peer.argmin()]),
        "coverage": f"{np.mean(covered):.0%}",
        "the others": f"move by {np.mean(swings):.3f}, covered {np.mean(others):.0%}",
        "`test_constancy`": f"{np.mean(found):.0%}",
    }
    met = error < peer.min() and 0.8 <= np.mean(covered) <= 0.97 and np.mean(found) >= 0.9
    target = "under rolling; 80 to 97%; found in 90%"
    return Row(f"a sine of {turns:g} turn{'s' * (turns > 1)}", values, target, bool(met))


def sine(seeds: range) -> Table:
    """One coefficient that moves, among eight that do not."""
    seeds = range(seeds[0], seeds[0] + 10 * len(seeds))
    note = (
        f'Three series of 600 times, `"smooth"` at rank 3, on seeds {seeds[0]} to {seeds[-1]}. One '
        "weight is a sine of amplitude 0.4, whose own standard deviation is 0.28. The error is its "
        "root mean square. The rolling regression is statsmodels', centred. Coverage is that of "
        "the 90% band. The other weights are constant: their standard deviation over time is given."
    )
    return Table("A coefficient that moves", note, [_sine_row(seeds, n) for n in (1, 2, 3)], {})


def _size_row(name: str, seeds: range, dynamics: str, **settings: Any) -> Row:
    ours, theirs = [], []
    for seed in seeds:
        S = system(seed, **settings)[0]
        fit, peer = tv.fit(S, 3, dynamics=dynamics), VAR(S.T).fit(1)
        found = fit.test_constancy(), fit.test_causality(2, 1), fit.test_whiteness()
        ours.append([each.pvalue < 0.05 for each in found])
        theirs.append(
            [peer.test_causality(1, 2).pvalue < 0.05, peer.test_whiteness().pvalue < 0.05]
        )
    rates, others = np.mean(ours, axis=0), np.mean(theirs, axis=0)
    values = {
        "constancy": "–" if settings.get("amplitude") else f"{rates[0]:.1%}",
        "causality": f"{rates[1]:.1%} ({others[0]:.1%})",
        "whiteness": f"{rates[2]:.1%} ({others[1]:.1%})",
    }
    true = rates[bool(settings.get("amplitude")) :]
    return Row(
        f"{name}, {dynamics}", values, "2 to 10%", bool(np.all((true >= 0.02) & (true <= 0.1)))
    )


def sizes(seeds: range) -> Table:
    """How often each test rejects a true null hypothesis."""
    seeds = range(seeds[0], seeds[0] + 30 * len(seeds))
    rows = [
        _size_row("steady noise", seeds, "constant"),
        _size_row("steady noise", seeds, "smooth"),
        _size_row("noise that triples halfway", seeds, "constant", louder=3),
        _size_row("noise that triples halfway", seeds, "smooth", louder=3),
        _size_row("another weight is a sine", seeds, "smooth", amplitude=0.4),
    ]
    note = (
        f"Rejections at the 5% level on the same three series, on seeds {seeds[0]} to {seeds[-1]}. "
        "In brackets are those of statsmodels' Granger and portmanteau tests."
    )
    return Table("Tests of true hypotheses", note, rows, {})
