"""Fills of values that were hidden on purpose, beside straight lines and published figures."""

from typing import NamedTuple

import numpy as np
from scipy.stats import gmean

import tvar_jax as tv
from comparison import baselines, recordings
from comparison.tables import OURS, Row, Table

LINES, MODES = "straight lines", "modes alone"
_RATIO = "RMSE over the release's"
_RELEASED = (24.9, 45.2, 27.4, 19.5, 65.8, 0.658, 0.00419)  # the RMSE of each mask at ba51c20


class Masked(NamedTuple):
    """Series (N, T), which of their values are hidden, and the best published MAPE and RMSE."""

    name: str
    S: np.ndarray
    hidden: np.ndarray
    published: tuple[float, float] | None = None


def _hide(S: np.ndarray, rate: float, series: int, run: int) -> np.ndarray:
    """Hide runs of that many times, drawn for each of that many `series`, as transdim does."""
    draws = np.random.RandomState(1000).rand(series, S.shape[1] // run)
    return np.broadcast_to(np.repeat(np.round(draws + 0.5 - rate) == 0, run, axis=1), S.shape)


def masks() -> list[Masked]:
    """Five published masks, in whose data a zero is missing, and scattered gaps in smooth data."""
    metro, parks = (np.where(S == 0, np.nan, S) for S in (recordings.metro(), recordings.parking()))
    loads, rates = recordings.etth1(), recordings.exchange()
    return [
        Masked("Hangzhou metro, 40% of entries", metro, _hide(metro, 0.4, 80, 1), (24.0, 30.0)),
        Masked("Hangzhou metro, 40% of days", metro, _hide(metro, 0.4, 80, 108), (25.9, 46.0)),
        Masked("Hangzhou metro, 30% in blackouts", metro, _hide(metro, 0.3, 1, 6), (21.4, 29.3)),
        Masked("Birmingham parking, 40% of entries", parks, _hide(parks, 0.4, 30, 1), (3.4, 18.2)),
        Masked("Birmingham parking, 40% of days", parks, _hide(parks, 0.4, 30, 18), (13.4, 69.5)),
        Masked("ETTh1, 20% of entries", loads, _hide(loads, 0.2, 7, 1)),
        Masked("exchange rates, 20% of entries", rates, _hide(rates, 0.2, 8, 1)),
    ]


def errors(case: Masked) -> dict[str, np.ndarray]:
    """Each method's MAPE, in percent, and RMSE over the hidden values that are not zero."""
    holed = np.where(case.hidden, np.nan, case.S)
    fills = {
        OURS: tv.fit(holed, dynamics="auto", progress=False).impute(holed),
        LINES: baselines.straight_lines(holed),
        MODES: baselines.paper(holed, "auto").impute(holed),
    }
    scored = case.hidden & (np.abs(case.S) > 0)
    missed = {name: (fill - case.S)[scored] for name, fill in fills.items()}
    return {
        name: np.array([100 * np.mean(np.abs(each / case.S[scored])), np.sqrt(np.mean(each**2))])
        for name, each in missed.items()
    }


def fills(_: range) -> Table:
    """Fill each mask with nothing set."""
    rows, ratios, ahead = [], [], 0
    for case, released in zip(masks(), _RELEASED, strict=True):
        found = errors(case)
        met, target = (found[OURS] <= np.minimum(found[LINES], found[MODES])).all(), "beat both"
        if case.published:
            found["published"] = np.array(case.published)
            met &= found[OURS][1] <= 1.15 * case.published[1]
            ahead += found[OURS][0] < case.published[0]
            target += "; RMSE ≤ 1.15 × published"
        values = {name: f"{mape:.3g} / {rmse:.3g}" for name, (mape, rmse) in found.items()}
        ratios.append(found[OURS][1] / released)
        values[_RATIO] = f"{ratios[-1]:.3f}"
        rows.append(Row(case.name, values, f"{target}; ratio ≤ 1.15", met and ratios[-1] <= 1.15))
    mean = gmean(ratios)
    rows.append(Row("geometric mean", {_RATIO: f"{mean:.3f}"}, "≤ 1", mean <= 1))
    rows.append(Row("MAPE below the published", {OURS: f"{ahead} of 5"}, "≥ 4", ahead >= 4))
    note = (
        'MAPE in % / RMSE over the hidden values that are not zero, by `dynamics="auto"` with '
        "nothing else set. Modes alone is the fill of the paper's model, at its automatic rank. "
        "The first five masks and the published figures are those of `xinychen/transdim`: "
        "LRTC-TNN for the blackouts and BTMF for the rest, each told the period. The "
        "release is commit ba51c20."
    )
    return Table("Gaps", note, rows, {})
