"""Daily maximum temperature at the Daymet stations of the mainland United States."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from tvar_jax._support import InputError
from tvar_jax.datasets import _files
from tvar_jax.datasets._outlines import Outlines, contains, read_outlines

_PUBLISHED = range(2010, 2022)
_LAST_WITH_CHECKSUM = 2019
_DAYS = 365


def daymet(years: Iterable[int] | int | None = None) -> xr.DataArray:
    """Daily maximum temperature (°C) at the 5380 stations that lie in a mainland state.

    From Daymet v4 (Thornton et al., ORNL DAAC), with gaps filled by the paper's authors. The
    download is 4 MB a year.

    Daymet gives every year 365 days by leaving out 31 December in leap years. Times are
    therefore on the "noleap" calendar, which keeps each value's day of the year: from March on,
    a leap year's labels are one day later than the civil date.

    Args:
        years: consecutive years from 2010 to 2021. By default 2010–2019, and the years after
            that are already on disk. No SHA-256 is on record for 2020 and 2021, so those are
            downloaded only when named here, and with a warning.

    Returns:
        An array with dimensions (time, station), and each station's `lon` and `lat`.
    """
    chosen = _years_at_hand() if years is None else _checked(years)
    with np.load(_files.fetch("daymet/stations.npz")) as file:
        positions = file["arr_0"]
    states_around = np.sum([contains(rings, positions) for rings in us_states().values()], axis=0)
    rows = np.flatnonzero(states_around == 1)
    values = np.concatenate([_read_year(year, len(positions))[rows].T for year in chosen])
    times = xr.date_range(f"{chosen[0]}-01-01", periods=len(values), calendar="noleap")
    return xr.DataArray(
        values,
        dims=("time", "station"),
        coords={
            "time": times,
            "station": rows,
            "lon": ("station", positions[rows, 0], {"units": "degrees_east"}),
            "lat": ("station", positions[rows, 1], {"units": "degrees_north"}),
        },
        name="tmax",
        attrs={
            "long_name": "daily maximum temperature",
            "units": "°C",
            "source": f"Daymet v4 stations, {chosen[0]}–{chosen[-1]}",
        },
    )


def us_states() -> Outlines:
    """The outlines of the mainland states, for the `outlines` of the maps in `tv.plot`.

    Returns:
        For each state its rings, (corners, 2), as longitude and latitude.
    """
    return read_outlines("daymet/states", "STATE_NAME")


def _name(year: int) -> str:
    return f"daymet/daymet_tmax_na_{year}.npz"


def _years_at_hand() -> range:
    last = _LAST_WITH_CHECKSUM
    while last + 1 in _PUBLISHED and _files.on_disk(_name(last + 1)):
        last += 1
    return range(_PUBLISHED[0], last + 1)


def _checked(years: Iterable[int] | int) -> range:
    asked = list(years) if isinstance(years, Iterable) else [years]
    if asked and all(year in _PUBLISHED for year in asked):
        span = range(int(min(asked)), int(max(asked)) + 1)
        if sorted(asked) == list(span):
            return span
    raise InputError(
        f"years must be consecutive and within {_PUBLISHED[0]}–{_PUBLISHED[-1]}, such as "
        f"range(2015, 2020), not {years!r}."
    )


def _read_year(year: int, stations: int) -> np.ndarray:
    path = _files.fetch(_name(year))
    with (
        _files.expecting(path, f"arr_0, {stations} stations × {_DAYS} days"),
        np.load(path) as file,
    ):
        values = file["arr_0"]
        if values.shape != (stations, _DAYS):
            raise ValueError(f"its shape is {values.shape}")
    return values
