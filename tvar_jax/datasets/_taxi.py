"""Daily yellow-taxi trips in the 69 zones of Manhattan."""

from typing import Literal

import numpy as np
import pandas as pd

from tvar_jax._support import InputError
from tvar_jax.datasets import _files
from tvar_jax.datasets._outlines import Outlines, read_outlines

_YEARS = range(2012, 2022)
_KILOMETRES_PER_FOOT = 1200 / 3937 / 1000

# The published arrays carry no labels. These are the zones of their 69 indices, in order.
_ZONES = (
    127, 128, 153, 120, 243, 244, 116, 42, 152, 166, 41, 74, 194, 24, 151, 238, 75, 239, 43, 236,
    263, 143, 142, 262, 50, 237, 141, 140, 202, 163, 48, 230, 161, 162, 229, 246, 100, 68, 186,
    233, 164, 170, 90, 234, 137, 158, 249, 107, 113, 224, 114, 125, 79, 211, 4, 144, 231, 148,
    232, 13, 261, 45, 209, 87, 12, 88, 105, 104, 103,
)  # fmt: skip


def nyc_taxi(kind: Literal["pickup", "dropoff"] = "pickup") -> pd.DataFrame:
    """Yellow-taxi trips that began ("pickup") or ended ("dropoff") in each zone of Manhattan.

    From the trip records of the NYC Taxi and Limousine Commission, aggregated by the paper's
    authors. The download is 16 MB.

    Returns:
        One row for each of the 3653 days of 2012–2021, and 69 columns such as "zone_161".
    """
    if kind not in ("pickup", "dropoff"):
        raise InputError(f"kind must be 'pickup' or 'dropoff', not {kind!r}.")
    years = []
    for year in _YEARS:
        with np.load(_files.fetch(f"nyc-taxi/yellow_taxi_trip_{year}.npz")) as file:
            years.append(file["arr_0"].sum(axis=1 if kind == "pickup" else 0).T)
    return pd.DataFrame(
        np.concatenate(years).astype(np.int64),
        index=pd.date_range(f"{_YEARS[0]}-01-01", f"{_YEARS[-1]}-12-31", name="date"),
        columns=[f"zone_{zone}" for zone in _ZONES],
    )


def taxi_zones() -> Outlines:
    """The outline of each column of `nyc_taxi`, for `tv.plot.polygons`.

    Returns:
        For each zone its rings, (corners, 2), in kilometres of the New York State Plane.
    """
    # LocationID gives three islands the same number.
    outlines = read_outlines("nyc-taxi/taxi_zones", "OBJECTID")
    return {
        f"zone_{zone}": [ring * _KILOMETRES_PER_FOOT for ring in outlines[str(zone)]]
        for zone in _ZONES
    }
