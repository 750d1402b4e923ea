"""Time-varying low-rank autoregression in JAX.

``fit`` finds the modes of spatiotemporal data and how its dynamics change. ``core`` is the same
model as pure JAX functions.
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from tvar_jax import core
from tvar_jax._dmd import dmd
from tvar_jax._errors import InputError
from tvar_jax._fitting._fit import fit
from tvar_jax._fitting._result import Fit, load
from tvar_jax._read import read
from tvar_jax.core import Smooth, Switching

if TYPE_CHECKING:
    from tvar_jax import datasets, plot

__version__ = "0.1.0"
__all__ = [
    "Fit",
    "InputError",
    "Smooth",
    "Switching",
    "core",
    "datasets",
    "dmd",
    "fit",
    "load",
    "plot",
    "read",
]


def __getattr__(name: str) -> ModuleType:
    # These two bring in pandas, xarray and matplotlib, so they load on first use.
    if name in ("datasets", "plot"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
