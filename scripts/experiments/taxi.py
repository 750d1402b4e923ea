"""Taxi trips in Manhattan, and the pandemic."""

import pandas as pd

import tvar_jax as tv

from .measures import best_split, correlation
from .report import Report

RANK = 5
# The zones that the paper points out in modes 2, 4 and 5.
NAMED_ZONES = {
    "pickup": {2: (161, 237), 4: (107, 231, 234), 5: (170, 186)},
    "dropoff": {2: (161, 236, 237), 4: (79, 234, 249), 5: (246,)},
}
ZOOM = slice("2020-01", "2020-04")
CHANGES = {"changes": ZOOM, "has its greatest change of three years": slice("2019", "2021")}


def run(report: Report) -> None:
    """Fit, check and draw."""
    pickups, dropoffs = tv.datasets.nyc_taxi("pickup"), tv.datasets.nyc_taxi("dropoff")
    report.notes.append(
        f"Data: the paper's own, {pickups.shape[1]} zones × {len(pickups)} days of "
        f"2012–2021. Rank {RANK}."
    )
    report.notes.append(
        "The paper shows the change of March 2020 in that year's first four months. "
        "The rows on three years ask more than it claims."
    )
    balance = {"Dropoffs minus pickups": (dropoffs - pickups).sum() / 1e6}
    report.figure(
        "dropoffs_minus_pickups",
        "Dropoffs minus pickups over the ten years.",
        tv.plot.maps(balance, polygons=tv.datasets.taxi_zones(), label="trips (millions)"),
    )
    _one_kind(report, "pickup", pickups)
    _one_kind(report, "dropoff", dropoffs)


def _one_kind(report: Report, kind: str, trips: pd.DataFrame) -> None:
    fit, name = tv.fit(trips, rank=RANK), f"{kind.capitalize()}s"
    W, X = (
        modes.set_axis(range(1, RANK + 1), axis=1)
        for modes in (fit.spatial_modes, fit.temporal_modes)
    )
    report.at_least(
        f"{name}: mode 1 is the total of trips",
        "absolute correlation",
        correlation(W[1], trips.sum()),
        0.99,
    )

    zoom = {}
    for mode, numbers in NAMED_ZONES[kind].items():
        zones, listed = [f"zone_{number}" for number in numbers], ", ".join(map(str, numbers))
        place = int(W[mode].abs().rank(ascending=False)[zones].max())
        report.at_most(
            f"{name}: mode {mode} highlights zone{'s' * (len(zones) > 1)} {listed}",
            "the last one's place among the absolute loadings",
            place,
            7,
        )
        for wording, window in CHANGES.items():
            x = X[mode].loc[window]
            day = x.index[best_split(x)]
            report.claim(
                f"{name}: temporal mode {mode} {wording} in March 2020",
                f"likeliest single change of mean and variance, {window.start} to {window.stop}",
                f"{day:%Y-%m-%d}",
                (day.year, day.month) == (2020, 3),
            )
        zoom[f"Temporal mode {mode}"] = X[mode].loc[ZOOM]
        zoom[f"{name} a day in zone{'s' * (len(zones) > 1)} {listed}"] = trips.loc[ZOOM, zones]

    fields = {"Total (millions)": trips.sum() / 1e6} | {f"Mode {mode}": W[mode] for mode in W}
    report.figure(
        f"{kind}_maps",
        f"{name}: the total of trips, and the spatial modes.",
        tv.plot.maps(fields, polygons=tv.datasets.taxi_zones()),
    )
    report.figure(
        f"{kind}_modes",
        f"{name}: each mode's largest loadings, and its temporal mode.",
        tv.plot.modes(fit),
    )
    report.figure(
        f"{kind}_2020",
        f"{name}: January to April 2020. Below each temporal mode are the trips in the "
        "zones that the paper names for it.",
        tv.plot.series(zoom),
    )
