"""Area weights on grids whose cells do not follow the latitude."""

import numpy as np
import pytest
import xarray as xr

from tvar_jax import InputError
from tvar_jax._labels import unwrap

ROWS, COLUMNS = np.linspace(-30, 30, 31), np.linspace(-20, 20, 21)


def areas(**coords):
    data = xr.DataArray(np.zeros((3, 31, 21)), coords, ("time", "y", "x"))
    found = unwrap(data)[1].weights("coslat").reshape(31, 21) ** 2
    return found / found.max()


def geographic(points):
    x, y, z = points
    return {
        "lat": (("y", "x"), np.degrees(np.arcsin(z))),
        "lon": (("y", "x"), np.degrees(np.arctan2(y, x))),
    }


def test_a_rotated_grid_follows_its_own_latitude():
    east, north = np.radians(np.meshgrid(COLUMNS, ROWS))
    x, y, z = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    coords = geographic((0.6 * x - 0.8 * z, y, 0.8 * x + 0.6 * z))
    np.testing.assert_allclose(areas(**coords), np.cos(north), rtol=1e-3)
    own = ("y", ROWS, {"standard_name": "grid_latitude"})
    np.testing.assert_allclose(areas(**coords, y=own), np.cos(north), rtol=1e-12)


def test_a_polar_stereographic_grid():
    u, v = np.meshgrid(COLUMNS / 100, ROWS / 100)
    scale = 1 + u**2 + v**2
    coords = geographic((2 * u / scale, 2 * v / scale, (2 - scale) / scale))
    np.testing.assert_allclose(areas(**coords), scale**-2, rtol=0.02)
    with pytest.raises(InputError, match="no longitudes"):
        areas(lat=coords["lat"])


def test_a_mercator_grid():
    east, up = np.radians(np.meshgrid(COLUMNS, 2 * ROWS))
    north = np.arctan(np.sinh(up))
    found = areas(lat=(("y", "x"), np.degrees(north)), lon=(("y", "x"), np.degrees(east)))
    np.testing.assert_allclose(found, np.cos(north) ** 2, rtol=0.02)
