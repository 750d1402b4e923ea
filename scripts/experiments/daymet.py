"""Daily maximum temperature in the mainland United States."""

import tvar_jax as tv

from .measures import correlation, dominant_period, lowest_agreement, lowest_cosine
from .report import Report

RANK = 4
AGREEMENT = "lowest share of a belt's stations that have its sign"


def run(report: Report) -> None:
    """Fit, check and draw."""
    data, states = tv.datasets.daymet(), tv.datasets.us_states()
    fit = tv.fit(data, rank=RANK)
    W, X, mean = fit.spatial_modes, fit.temporal_modes, data.mean("time", keep_attrs=True)
    report.notes.append(
        f"Data: {data.attrs['source']}, {data.sizes['station']} stations × "
        f"{data.sizes['time']} days. "
        f"The paper uses 2010–2021. Rank {RANK}."
    )

    report.at_least(
        "Mode 1 is the mean temperature",
        "absolute correlation",
        correlation(W.sel(mode=1), mean),
        0.99,
    )
    report.at_least(
        "Mode 1 is proportional to the mean temperature",
        "absolute cosine, which unlike the correlation keeps the overall level",
        lowest_cosine(W.sel(mode=1), mean),
        0.99,
    )
    for mode in (1, 2):
        report.near(
            f"Temporal mode {mode} is yearly",
            "dominant period in years",
            dominant_period(X.sel(mode=mode)) / 365,
            1,
            0.05,
        )
    west = -data.lon.to_numpy()
    report.at_least(
        "Mode 3 separates east from west",
        f"east of 90°W against west of 105°W: {AGREEMENT}",
        lowest_agreement(W.sel(mode=3), [west < 90], [west > 105]),
        0.75,
    )
    centre, coasts = (west > 90) & (west < 105), [west < 80, west > 117]
    report.at_least(
        "Mode 4 separates the centre from both coasts",
        f"90–105°W against east of 80°W and west of 117°W: {AGREEMENT}",
        lowest_agreement(W.sel(mode=4), [centre], coasts),
        0.75,
    )

    report.figure(
        "mean",
        "The mean temperature.",
        tv.plot.maps({"Mean": mean}, outlines=states, diverging=False),
    )
    report.figure(
        "mean_series",
        "The mean over the stations.",
        tv.plot.series(
            {"Daily maximum, mean over the stations": data.mean("station")},
            label="temperature (°C)",
        ),
    )
    report.figure("modes", "Spatial and temporal modes.", tv.plot.modes(fit, outlines=states))
    zoom = {
        f"Temporal mode {k}": X.sel(mode=k, time=slice("2010", "2011")) for k in range(1, RANK + 1)
    }
    report.figure("two_years", "The temporal modes in 2010 and 2011.", tv.plot.series(zoom))

    variants = {f"rank_{rank}": (rank, 1) for rank in (6, 7, 8)} | {
        f"order_{order}": (RANK, order) for order in (2, 3)
    }
    for name, (rank, order) in variants.items():
        other = tv.fit(data, rank=rank, order=order).spatial_modes
        statement = (
            f"Rank {rank} begins with the same four modes"
            if order == 1
            else f"Order {order} gives the same W"
        )
        report.at_least(
            statement,
            "lowest absolute cosine, mode by mode",
            lowest_cosine(W, other[:, :RANK]),
            0.99,
        )
        report.figure(
            name,
            f"Spatial modes at rank {rank} and order {order}.",
            tv.plot.maps(other, outlines=states, label="loading"),
        )
