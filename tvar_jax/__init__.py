"""Time-varying low-rank autoregression in JAX.

``fit`` finds the modes of spatiotemporal data and how its dynamics change. ``core`` is the same
model as pure JAX functions.
"""

import importlib
from typing import TYPE_CHECKING, Any

from tvar_jax._support import InputError

if TYPE_CHECKING:
    from tvar_jax import core, datasets, plot
    from tvar_jax._dmd import dmd
    from tvar_jax._fit import fit
    from tvar_jax._read import read
    from tvar_jax._result import Fit, load
    from tvar_jax.core import Constant, Smooth, Switching

__version__ = "0.1.0"
__all__ = [
    "Constant",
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

# Names load on first use. A Ctrl-C during JAX's import is lost, so the command has to start first.
_HOMES = {
    "Constant": "core",
    "Fit": "_result",
    "Smooth": "core",
    "Switching": "core",
    "dmd": "_dmd",
    "fit": "_fit",
    "load": "_result",
    "read": "_read",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = importlib.import_module(f"{__name__}.{_HOMES.get(name, name)}")
    globals()[name] = getattr(module, name) if name in _HOMES else module
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
