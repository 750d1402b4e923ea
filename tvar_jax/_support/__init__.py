"""What all host code needs, without JAX: errors, memory, progress, threads and safe writing."""

from tvar_jax._support.atomic import replacing
from tvar_jax._support.errors import InputError, require, whole_number
from tvar_jax._support.figures import FIGURES
from tvar_jax._support.lazy import cftime, is_instance, pd, xr
from tvar_jax._support.memory import hand_back_memory, host_memory, require_memory
from tvar_jax._support.progress import bar
from tvar_jax._support.threads import one_blas_thread
from tvar_jax._support.warning import warn
from tvar_jax._support.wording import listing, naming, quoted

__all__ = [
    "FIGURES",
    "InputError",
    "bar",
    "cftime",
    "hand_back_memory",
    "host_memory",
    "is_instance",
    "listing",
    "naming",
    "one_blas_thread",
    "pd",
    "quoted",
    "replacing",
    "require",
    "require_memory",
    "warn",
    "whole_number",
    "xr",
]
