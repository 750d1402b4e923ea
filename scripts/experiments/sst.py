"""Sea surface temperature: the seasons and El Niño."""

from typing import Any

import pandas as pd
import xarray as xr
from scipy.signal import detrend

import tvar_jax as tv

from .measures import correlation, cycle_share, dominant_period
from .report import Report

RANK = 6
PRODUCTS = {"hadisst": "HadISST", "ersst": "ERSST", "oisst": "OISST"}
STRONGEST_EL_NINOS = (1997, 2015)


def run(report: Report) -> None:
    """Fit, check and draw each product that is at hand."""
    report.notes.append(
        f"Rank {RANK}. The paper finds modes 1 to 4 yearly in its own field. Other fields need "
        "not have their modes in that order. Data:"
    )
    for product in PRODUCTS:
        try:
            field = tv.datasets.sst(product)  # type: ignore[arg-type]
        except tv.InputError as error:
            if product != "oisst":
                raise
            print(f"sst: going on without the paper's own field. {error}")
            report.notes.append(
                "- The paper's own field, weekly OISST, could not be loaded and was **not used**."
            )
        else:
            _one_product(report, product, field)


def _one_product(report: Report, product: str, field: xr.DataArray) -> None:
    name, times = PRODUCTS[product], field.indexes["time"]
    report.notes.append(
        f"- {field.attrs['source']}, {times[0]:%Y-%m} to {times[-1]:%Y-%m}, "
        f"{field.sizes['lat']} × {field.sizes['lon']} cells."
    )
    fit = tv.fit(field, rank=RANK)
    X, mean = fit.temporal_modes.to_pandas(), field.mean("time", keep_attrs=True)
    years_per_step = (times[-1] - times[0]).days / 365.25 / (len(times) - 1)

    report.at_least(
        f"{name}: mode 1 is the mean field",
        "absolute correlation",
        correlation(fit.spatial_modes.sel(mode=1), mean),
        0.99,
    )
    for mode in (1, 2, 3, 4):
        x = detrend(X[mode])
        share = cycle_share(x, 1 / years_per_step)
        report.near(
            f"{name}: temporal mode {mode} is yearly",
            f"with the linear trend removed, a one-year wave holds {share:.0%} of the variance; "
            "dominant period in years",
            dominant_period(x) * years_per_step,
            1,
            0.05,
        )

    monthly, nino = X.groupby(X.index.to_period("M")).mean(), tv.datasets.nino34()
    correlations = monthly.corrwith(nino)
    mode = correlations.abs().idxmax()
    report.at_least(
        f"{name}: one mode follows El Niño",
        f"absolute correlation of temporal mode {mode} with Niño 3.4",
        abs(correlations[mode]),
        0.7,
    )
    index = (monthly[mode] - monthly[mode].mean()) / monthly[mode].std() * nino.std()
    index = index if correlations[mode] > 0 else -index
    if times[0].year < STRONGEST_EL_NINOS[0] and times[-1].year > STRONGEST_EL_NINOS[-1]:
        for year, peak in zip(STRONGEST_EL_NINOS, _two_highest_peaks(index), strict=True):
            report.claim(
                f"{name}: one of that mode's two highest peaks is {year}–{(year + 1) % 100}",
                "month of the peak, in those years",
                str(peak),
                peak.year in (year, year + 1),
            )

    # As in the paper, OISST's values over land are fitted but not drawn.
    sea: Any = field.coords.get("sea", True)
    report.figure(
        f"{product}_mean",
        f"{name}: the mean field.",
        tv.plot.maps(
            {f"{name}, mean of {times[0]:%Y}–{times[-1]:%Y}": mean.where(sea)}, diverging=False
        ),
    )
    report.figure(
        f"{product}_mean_series",
        f"{name}: the mean over all cells, unweighted.",
        tv.plot.series(
            {f"{name}, mean over the cells": field.mean(["lat", "lon"])}, label="temperature (°C)"
        ),
    )
    report.figure(f"{product}_modes", f"{name}: spatial and temporal modes.", tv.plot.modes(fit))
    if "sea" in field.coords:
        report.figure(
            f"{product}_spatial_modes",
            f"{name}: the spatial modes at sea.",
            tv.plot.maps(fit.spatial_modes.where(sea), label="loading"),
        )
    both = pd.DataFrame({f"temporal mode {mode}": index, "Niño 3.4": nino.reindex(index.index)})
    report.figure(
        f"{product}_nino",
        f"{name}: temporal mode {mode}, centred and given the sign and spread of the Niño "
        f"3.4 index, which ends in {nino.index[-1]}.",
        tv.plot.series({f"{name} and El Niño": both}, label="anomaly (°C)"),
    )


def _two_highest_peaks(monthly: pd.Series) -> list[pd.Period]:
    """The highest month, and the highest more than a year from it, in order of time."""
    first = monthly.idxmax()
    elsewhere = (monthly.index < first - 12) | (monthly.index > first + 12)
    return sorted([first, monthly[elsewhere].idxmax()])
