"""Numerics for the host code: arrays wherever they lie, compiled programs and leading vectors."""

from tvar_jax._compute.arrays import (
    AnyArray,
    device_memory,
    fetch,
    is_dask,
    loaded,
    namespace,
    on_host,
    product,
    unmasked,
)
from tvar_jax._compute.lanczos import leading_pairs, to_rounding, top_pairs
from tvar_jax._compute.leading import leading_vectors, peak_signs
from tvar_jax._compute.programs import pad, quick, standard, where_it_lies

__all__ = [
    "AnyArray",
    "device_memory",
    "fetch",
    "is_dask",
    "leading_pairs",
    "leading_vectors",
    "loaded",
    "namespace",
    "on_host",
    "pad",
    "peak_signs",
    "product",
    "quick",
    "standard",
    "to_rounding",
    "top_pairs",
    "unmasked",
    "where_it_lies",
]
