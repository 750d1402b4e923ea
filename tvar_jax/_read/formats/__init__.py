"""A reader for each format, and the choice between them."""

from tvar_jax._read.formats.gridded import warn_of_attributes
from tvar_jax._read.formats.opening import blamed, open_file
from tvar_jax._read.formats.zarr import zarr_attributes

__all__ = ["blamed", "open_file", "warn_of_attributes", "zarr_attributes"]
