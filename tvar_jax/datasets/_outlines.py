"""Polygons from shapefiles."""

import numpy as np
import shapefile

from tvar_jax.datasets import _files

Outlines = dict[str, list[np.ndarray]]
"""For each region, its rings, each of shape (corners, 2)."""


def read_outlines(stem: str, field: str) -> Outlines:
    """The regions of a shapefile of the registry, named by one field of its records."""
    with (
        _files.fetch(f"{stem}.shp").open("rb") as shapes,
        _files.fetch(f"{stem}.dbf").open("rb") as records,
    ):
        return {
            str(region.record[field]): np.split(
                np.array(region.shape.points), region.shape.parts[1:]
            )
            for region in shapefile.Reader(shp=shapes, dbf=records).iterShapeRecords()
        }


def contains(rings: list[np.ndarray], points: np.ndarray) -> np.ndarray:
    """Which of the points (n, 2) lie in a region: inside an odd number of its rings."""
    from matplotlib.path import Path

    return np.logical_xor.reduce([Path(ring).contains_points(points) for ring in rings])
