"""What every reader shares: the request, the paths, gap codes and chunks."""

from tvar_jax._read.base.chunks import dask_array, mapped_as_dask, plan_chunks, streams
from tvar_jax._read.base.columns import (
    VALIDITY,
    Arrays,
    is_bookkeeping,
    name_and_units,
    named,
    named_axes,
)
from tvar_jax._read.base.frame import Frame, at_centres
from tvar_jax._read.base.packed import PACKED, unpack
from tvar_jax._read.base.paths import expand, families, identify
from tvar_jax._read.base.request import FILES, Absent, Request, choose, option
from tvar_jax._read.base.sentinels import mask, mask_table, numbers_of, unpacked, warn_of_undeclared

__all__ = [
    "FILES",
    "PACKED",
    "VALIDITY",
    "Absent",
    "Arrays",
    "Frame",
    "Request",
    "at_centres",
    "choose",
    "dask_array",
    "expand",
    "families",
    "identify",
    "is_bookkeeping",
    "mapped_as_dask",
    "mask",
    "mask_table",
    "name_and_units",
    "named",
    "named_axes",
    "numbers_of",
    "option",
    "plan_chunks",
    "streams",
    "unpack",
    "unpacked",
    "warn_of_undeclared",
]
