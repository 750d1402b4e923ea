"""A reader for each format, and the choice between them."""

from tvar_jax._read.formats.cf_time import is_dated, time_dimension
from tvar_jax._read.formats.gridded import warn_of_invalid
from tvar_jax._read.formats.opening import blamed, open_file

__all__ = ["blamed", "is_dated", "open_file", "time_dimension", "warn_of_invalid"]
