"""Libraries that are imported on first use: they are slow to load, and arrays need none."""

import importlib
import sys
from types import ModuleType
from typing import TYPE_CHECKING, Any


class _OnFirstUse(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # Tools that look a module over must not cause the import.
            raise AttributeError(name)
        return getattr(importlib.import_module(self.__name__), name)


if TYPE_CHECKING:
    import cftime
    import pandas as pd
    import xarray as xr
else:
    cftime, pd, xr = map(_OnFirstUse, ("cftime", "pandas", "xarray"))

__all__ = ["cftime", "is_instance", "pd", "xr"]


def is_instance(value: Any, module: str, *names: str) -> bool:
    """isinstance without an import: no value can come from a module that is not loaded."""
    loaded = sys.modules.get(module)
    return any(isinstance(value, getattr(loaded, name, ())) for name in names)
